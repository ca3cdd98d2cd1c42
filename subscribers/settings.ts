import type { DataSourceOptions } from "typeorm";
import type { Settings } from "../src/capture/runtime/runtime";

// Frameworks rebuild a DataSource's options and replace their lists. Any trace of withVersioning() leads to its settings.

const SETTINGS = Symbol("settings");
const byListMember = new WeakMap<object, Settings>();

type Options = Partial<DataSourceOptions> & { [SETTINGS]?: Settings };

/** `options` with the subscriber and the version tables of `settings` added. */
export function withSettings<O extends Options>(options: O, settings: Settings, tables: object[]): O {
  for (const member of [settings.subscriber, ...tables]) byListMember.set(member, settings);
  return {
    ...options,
    entities: [...Object.values(options.entities ?? []), ...tables],
    subscribers: [...Object.values(options.subscribers ?? []), settings.subscriber],
    [SETTINGS]: settings,
  };
}

/** The settings of the subscriber or the version table that the options list. */
export function settingsOf({ subscribers, entities }: Options): Settings | undefined {
  const members = [...Object.values(subscribers ?? []), ...Object.values(entities ?? [])] as object[];
  return members.map((member) => byListMember.get(member)).find(Boolean);
}

/** The settings that the options were given, even if both lists have been replaced since. */
export function formerSettingsOf(options: Options): Settings | undefined {
  return options[SETTINGS];
}
