import type { EntityVersion } from "../../../../entities/entity-version";
import type { State } from "../../../../entities/state";
import { grouped } from "../../../base/grouped";
import { type CallScope, reading } from "../../../capture/entry/scope";
import { masked } from "../../../capture/record/policy";
import type { Field } from "../../../model/field";
import { suitsColumns } from "../../../model/given-key";
import type { Model } from "../../../model/model";
import type { Table } from "../../../model/table";
import { addLinks, readByKeys } from "../../../store/table-rows";
import { recordsHolding } from "../../../store/value-lookup";
import { readable } from "../loaded-versions";
import type { Mention } from "./mentions";
import { type Found, versionsThen } from "./versions-then";

/** Where the state of a mentioned record was read: in one of its versions, or in its row. */
export type Source = EntityVersion | Pick<EntityVersion, "entityType" | "entityId">;

export interface MentionedState {
  source: Source;
  state: State;
}

/**
 * The states of records of one table at the times that they were mentioned. One without history is taken as it is now,
 * with only `fields`. Those of which nothing is known, or may be shown, are left out.
 */
export async function mentionedStates(
  scope: CallScope,
  table: Table,
  mentions: readonly Mention[],
  fields: readonly Field[],
): Promise<Map<Mention, MentionedState>> {
  const { model, entityType, recordKey } = table;
  const rows = await liveRows(scope, table, mentions, fields);
  const states = new Map<Mention, MentionedState>();
  // A tenant is told the titles of the records of no tenant that its versions mention, such as tags and users.
  const within = table.tenant ? scope : { ...scope, tenant: undefined };
  const past = model ? await pastOf(within, model, mentions, rows) : undefined;
  for (const mention of mentions) {
    const [found, row] = [past?.get(mention), rows.get(mention)];
    // A record that has a history is never read from its row, which may hold what was redacted.
    const state = found ? pastState(mention, found) : row && { source: rowSource(row), state: shown(row) };
    if (state) states.set(mention, state);
  }
  return states;

  function rowSource(row: State): Source {
    return { entityType, entityId: table.keyText(row, recordKey) };
  }
  function shown(row: State): State {
    return model ? masked(model, model.stateOf(row)) : row;
  }
}

async function liveRows(
  scope: CallScope,
  table: Table,
  mentions: readonly Mention[],
  fields: readonly Field[],
): Promise<Map<Mention, State>> {
  const found = new Map<Mention, State>();
  for (const own of byColumns(mentions)) {
    const [{ by }] = own;
    const links = fields.flatMap(({ link }) => link ?? []);
    const needed = [...fields.flatMap(({ columns }) => columns), ...links.flatMap(({ owner }) => owner.referenced)];
    const columns = [...new Set([...table.recordKey, ...by, ...needed])];
    const keys = new Map(own.flatMap(({ key }) => (suitsColumns(by, key) ? [[table.keyText(key, by), key]] : [])));
    const rows = await reading(scope, async (db) => {
      const read = await readByKeys(db, table, [...keys.values()], { by, columns });
      await addLinks(db, links, read);
      return new Map(read.map((row) => [table.keyText(row, by), row]));
    });
    for (const mention of own) {
      const row = rows.get(table.keyText(mention.key, by));
      if (row) found.set(mention, row);
    }
  }
  return found;
}

/** For each mention, what history has of each record that it may mean. */
async function pastOf(
  scope: CallScope,
  model: Model,
  mentions: readonly Mention[],
  rows: ReadonlyMap<Mention, State>,
): Promise<Map<Mention, Found[]>> {
  const { table } = model;
  const sought: { mention: Mention; entityId: string; at: EntityVersion }[] = [];
  for (const own of byColumns(mentions)) {
    const [{ by }] = own;
    const isByKey = model.key.every((column) => by.includes(column));
    // Only a search of history tells the key of a deleted record that is named by other columns.
    const gone = own.filter((each) => !isByKey && !rows.has(each)).map(({ key }) => by.map(({ name }) => key[name]));
    const holders = gone.length > 0 ? await reading(scope, (db) => recordsHolding(db, model, by, gone)) : [];
    for (const mention of own) {
      const row = isByKey ? mention.key : rows.get(mention);
      for (const entityId of row ? [table.keyText(row, model.key)] : holders) {
        sought.push({ mention, entityId, at: mention.at });
      }
    }
  }
  const found = grouped([...(await versionsThen(scope, model, sought))], ([{ mention }]) => mention);
  return new Map([...found].map(([mention, own]) => [mention, own.map(([, each]) => each)]));
}

function pastState({ table, by, key }: Mention, candidates: readonly Found[]): MentionedState | undefined {
  const holdsKey = (state: State): boolean => by.every((each) => each.same(state[each.name] ?? null, key[each.name]));
  const states = candidates.flatMap(({ version, isLater }) => {
    if (!version || (isLater && ["create", "branch", "fork"].includes(version.event))) return [];
    const { state, previous } = readable(version);
    const before = { ...state, ...previous };
    const isNamed = table.recordKey.every((column) => by.includes(column)) || holdsKey(state) || holdsKey(before);
    return isNamed ? [{ source: version, state: isLater ? before : state }] : [];
  });
  // Of two records that have had a unique value, the one that was deleted had given it up.
  return states.find(({ source }) => source.event !== "delete") ?? states[0];
}

function byColumns(mentions: readonly Mention[]): Iterable<Mention[]> {
  return grouped(mentions, ({ by }) => JSON.stringify(by.map(({ name }) => name))).values();
}
