import type { EntityVersion } from "../../../../entities/entity-version";
import type { State } from "../../../../entities/state";
import { grouped } from "../../../base/grouped";
import type { CallScope } from "../../../capture/entry/scope";
import { inWords } from "../../../model/captions";
import type { Field } from "../../../model/field";
import { classOf, isChanged, shownFields } from "../../../model/hydrate";
import { type TitleRule, titleRule } from "../../../model/record-title";
import type { Table } from "../../../model/table";
import { oneLine } from "../../diff/short-text";
import { readable } from "../loaded-versions";
import { mentionedStates, type Source } from "./mentioned-states";
import { actorMention, type Mention, mentionsIn } from "./mentions";

const LONGEST_TITLE = 200;

/** Gives those of the sources of titles that the reader may see. */
export type SourceFilter = (sources: Source[]) => Promise<Source[]>;

/** The titles of the records that versions are of and mention, as those were at the time. */
export class Titles {
  readonly #rules = new Map<Table, TitleRule>();
  readonly #known = new Map<string, string | undefined>();

  constructor(
    private readonly scope: CallScope,
    private readonly permitted: SourceFilter = (sources) => Promise.resolve(sources),
  ) {}

  /** Reads the titles of the actors of versions, and of the records in their changed relations, or in all of them. */
  async load(versions: readonly EntityVersion[], relations: "changed" | "all" | "none" = "changed"): Promise<void> {
    const all = versions.flatMap((version) => [
      actorMention(this.scope.runtime.catalog, version) ?? [],
      relations === "none" ? [] : this.#related(version, relations === "all"),
    ]);
    const mentions = new Map(all.flat().map((mention) => [nameOf(mention), mention]));
    const unknown = [...mentions].flatMap(([name, mention]) => (this.#known.has(name) ? [] : mention));
    for (const [table, own] of grouped(unknown, (mention) => mention.table)) {
      const rule = this.#rule(table);
      if (rule.fields.length === 0) continue;
      const states = await mentionedStates(this.scope, table, own, rule.fields);
      const permitted = new Set(await this.permitted([...new Set([...states.values()].map(({ source }) => source))]));
      for (const mention of own) {
        const found = states.get(mention);
        this.#known.set(
          nameOf(mention),
          found && permitted.has(found.source) ? this.#of(table, found.state) : undefined,
        );
      }
    }
  }

  /** The title that a version gives its own record, if any. It needs no `load()`. */
  own(version: EntityVersion): string | undefined {
    const model = this.scope.runtime.catalog.modelOfType(version.entityType);
    return model && this.#of(model.table, readable(version).state);
  }

  /** What a version's record is, such as `Invoice line`. */
  kind(version: EntityVersion): string {
    const model = this.scope.runtime.catalog.modelOfType(version.entityType);
    return inWords(model ? classOf(model.table, version.state).name : version.entityType);
  }

  /** The title of a version's actor, if that is a record which has one. */
  actor(version: EntityVersion): string | undefined {
    const mention = actorMention(this.scope.runtime.catalog, version);
    return mention && this.#known.get(nameOf(mention));
  }

  /** For each record that a field of `state` refers to: its title, if known, and its entity and key in words. */
  related(version: EntityVersion, field: Field, state: State): { title?: string; name: string }[] | undefined {
    const model = this.scope.runtime.catalog.modelOfType(version.entityType)!;
    return mentionsIn(model, field, state, version)?.map((mention) => {
      const { table, key, by } = mention;
      const name = untitled(inWords(table.entityName), table.keyText(key, by), by.length);
      return { title: this.#known.get(nameOf(mention)), name };
    });
  }

  #related(version: EntityVersion, unchangedToo: boolean): Mention[] {
    const model = this.scope.runtime.catalog.modelOfType(version.entityType);
    if (!model) return [];
    const { state, previous } = readable(version, ["previous"]);
    const states = previous ? [state, { ...state, ...previous }] : [state];
    return shownFields(model)
      .filter((field) => unchangedToo || !previous || isChanged(field, state, previous))
      .flatMap((field) => states.flatMap((each) => mentionsIn(model, field, each, version) ?? []));
  }

  #of(table: Table, state: State): string | undefined {
    const title = this.#rule(table).of(state);
    return title && oneLine(title, LONGEST_TITLE);
  }

  #rule(table: Table): TitleRule {
    if (!this.#rules.has(table)) this.#rules.set(table, titleRule(table, this.scope.runtime.catalog.fieldsOf(table)));
    return this.#rules.get(table)!;
  }
}

/** Such as `Invoice line 7`, or `Client north, 7` for a key of several parts. */
export function untitled(kind: string, key: string, parts = 1): string {
  const isList = parts > 1 && /^\[".*"\]$/s.test(key);
  return oneLine(`${kind} ${isList ? key.slice(2, -2).replaceAll('","', ", ") : key}`, LONGEST_TITLE);
}

/** Equal for the mentions of one record by one changeset, which counts as one instant. */
function nameOf({ table, by, key, at }: Mention): string {
  return JSON.stringify([table.entityType, by.map(({ name }) => name), table.keyText(key, by), at.changesetId]);
}
