import { types } from "node:util";
import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { LOADED_CHARACTERS, PAGE_SIZE } from "../../base/sql/pages";
import { fieldValue, shownFields } from "../../model/hydrate";
import { toJsonValue } from "../../read/diff/json-value";
import { oneLine, shortened } from "../../read/diff/short-text";
import {
  type ChangeDescription,
  changesOf,
  descriptionOf,
  type VersionDescription,
} from "../../read/history/describing/describe";
import { linkChanges } from "../../read/history/describing/summary";
import { type SourceFilter, Titles } from "../../read/history/describing/titles";
import { readable } from "../../read/history/loaded-versions";
import { loadedSize } from "../../store/sizes";
import type { Directory } from "./directory";
import type { TimeZone } from "../../base/time-zone";
import { fromFirstDifference, valueText } from "./wording";

/** A change as a list shows it. A side is absent where the record did not exist, or a many-to-many lost or gained none. */
export interface ChangeLine {
  field: string;
  caption: string;
  before?: string;
  after?: string;
  isLinks: boolean;
}

/** Gives the titles of the records that the value of a field refers to; `undefined` if it is no relation, or empty. */
export type RelatedTitles = (field: string, value: unknown) => { key: unknown; title?: string }[] | undefined;

/** Tells versions in words, for the viewer and the command line alike. It needs to `load()` them first. */
export class Narrator {
  readonly #titles: Titles;

  constructor(
    private readonly directory: Directory,
    private readonly zone: TimeZone,
    permitted?: SourceFilter,
  ) {
    this.#titles = new Titles(directory.scope, permitted);
  }

  load(...given: Parameters<Titles["load"]>): Promise<void> {
    return this.#titles.load(...given);
  }

  /** Passes items on once their versions are loaded, holding only as many at a time as fit in memory. */
  async *loading<T>(items: AsyncIterable<T>, versionsOf: (item: T) => EntityVersion[]): AsyncGenerator<T> {
    let [batch, size] = [[] as T[], 0];
    for await (const item of items) {
      for (const { state, previous } of versionsOf(item)) size += loadedSize(state, previous);
      if (batch.push(item) < PAGE_SIZE && size < LOADED_CHARACTERS) continue;
      await this.load(batch.flatMap(versionsOf));
      yield* batch;
      [batch, size] = [[], 0];
    }
    await this.load(batch.flatMap(versionsOf));
    yield* batch;
  }

  /** Of the version's own record. */
  title(version: EntityVersion): string | undefined {
    return this.#titles.own(version);
  }

  /** Such as `Post 7 "Hello"`. */
  name(version: EntityVersion): string {
    const title = this.title(version);
    return this.directory.nameOf(version) + (title ? ` "${shortened(title, 80)}"` : "");
  }

  actorTitle(version: EntityVersion): string | undefined {
    return this.#titles.actor(version);
  }

  describe(version: EntityVersion): VersionDescription {
    return descriptionOf(this.directory.scope, this.#titles, version);
  }

  /** Where a record appeared or went, its values without those that name it. Each text has up to `most` characters. */
  changes(version: EntityVersion, most: number): ChangeLine[] {
    const model = this.directory.modelOf(version);
    const [title, isWhole] = [this.title(version), version.previous === null];
    const isKey = (path: string): boolean => Boolean(model?.key.some(({ metadata }) => metadata.propertyPath === path));
    const brief = (text: string): string | undefined => oneLine(text, most) || undefined;
    return changesOf(this.directory.scope, this.#titles, version).flatMap((change): ChangeLine | [] => {
      const { field, caption, oldTitle, newTitle } = change;
      if (Array.isArray(oldTitle) || Array.isArray(newTitle)) {
        const { removed, added } = linkChanges(change);
        const [before, after] = [removed, added].map((titles) => brief(titles.join(", ")));
        return isWhole && !before && !after ? [] : { field, caption, before, after, isLinks: true };
      }
      const texts = this.#texts(change);
      const line = { field, caption, isLinks: false };
      if (isWhole) {
        const [side, text] = version.event === "delete" ? ["before", texts[0]] : ["after", texts[1]];
        return isKey(field) || text === title ? [] : { ...line, [side]: brief(text) ?? '""' };
      }
      // Two records may have the same title.
      const keys = [change.old, change.new].map((key) =>
        oldTitle && oldTitle === newTitle ? ` (${valueText(key)})` : "",
      );
      const [before, after] = fromFirstDifference(texts[0] + keys[0], texts[1] + keys[1], most);
      return { ...line, before, after };
    });
  }

  #texts({ caption, old, new: value, oldTitle, newTitle }: ChangeDescription<unknown>): string[] {
    const [values, titles] = [[old, value], [oldTitle, newTitle] as (string | undefined)[]];
    const times = values.map((each) => (types.isDate(each) && each.toJSON() ? this.zone.text(each) : undefined));
    // Times that differ by less than a second, or by a repeated hour, are given in full.
    const plain = values.map((each, at) => (times[0] !== times[1] && times[at]) || valueText(each));
    // After the caption "Invoice", a record that has no title needs only its key.
    return titles.map((title, at) => (title && title !== `${caption} ${plain[at]}` ? title : plain[at]));
  }

  /** For the relations of one record in these versions. Where they title a record differently, the last one counts. */
  relatedIn(...versions: EntityVersion[]): RelatedTitles {
    const model = this.directory.modelOf(versions[0]);
    const fields = (model ? shownFields(model) : []).filter(({ kind }) => kind === "reference" || kind === "links");
    const known = new Map<string, string | undefined>();
    const nameOf = (path: string, key: unknown): string => JSON.stringify([path, toJsonValue(key)]);
    const keysIn = (path: string, value: unknown): unknown[] | undefined => {
      const field = fields.find((each) => each.path === path);
      if (!field || value === null || value === undefined) return undefined;
      return field.link && Array.isArray(value) ? (value as unknown[]) : [value];
    };
    const learn = (version: EntityVersion, state: State): void => {
      for (const field of fields) {
        const titles = this.#titles.related(version, field, state);
        keysIn(field.path, fieldValue(field, state))?.forEach((key, at) => {
          if (titles?.[at]?.title) known.set(nameOf(field.path, key), titles[at].title);
        });
      }
    };
    for (const version of model ? versions : []) {
      const { state, previous } = readable(version);
      if (previous) learn(version, { ...state, ...previous });
      learn(version, state);
    }
    return (path, value) => keysIn(path, value)?.map((key) => ({ key, title: known.get(nameOf(path, key)) }));
  }
}

/** A field's value for reading. Related records are given as `Ada (7)`, one after the other. */
export function titledValue(related: RelatedTitles, field: string, value: unknown, most = Infinity): string {
  const records = related(field, value);
  return records?.length ? shortened(records.map(recordText).join(", "), most) : valueText(value, most);
}

export function recordText({ key, title }: { key: unknown; title?: string }): string {
  return title ? `${title} (${valueText(key)})` : valueText(key);
}
