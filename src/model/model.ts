import type { EntityMetadata, ObjectLiteral } from "typeorm";
import type { VersionedOptions } from "../../decorators/options";
import type { VersionEvent } from "../../entities/entity-version";
import type { State } from "../../entities/state";
import { MAX_KEY_LENGTH } from "../../entities/version-schema";
import { VersioningError } from "../base/errors";
import type { Column } from "./column";
import { type Field, pickFields } from "./field";
import { chooseFields, chooseKey } from "./field-choice";
import { type FieldIndex, fieldIndexes } from "./field-index";
import { type Formerly, formerlyOf, upgraded } from "./formerly";
import { keyOfRow } from "./hydrate";
import type { Link } from "./link";
import { keyText, rowOfKeyText, type Table } from "./table";
import type { VersionStore } from "./version-store";

/** What is versioned of an entity, and how. One model serves a whole single-table hierarchy. */
export class Model {
  readonly metadata: EntityMetadata;
  readonly entityName: string;
  readonly entityType: string;
  /** The columns that make up an `entityId`. */
  readonly key: Column[];
  /** The stored fields. */
  readonly fields: Field[];
  readonly columns: Column[];
  readonly links: Link[];
  /** The keys of a state. */
  readonly keys: string[];
  /** Keys of the update-date and version columns, which `changes` and diffs leave out. */
  readonly bookkeeping: Set<string>;
  /** Keys that make no version by themselves. */
  readonly minor: Set<string>;
  readonly deleteDate: Column | undefined;
  /** Keys whose older values pass through a `convert` function, which SQL cannot follow. */
  readonly converted: Set<string>;
  /** What the option `indexed` asks for. The version table need not have them. */
  readonly indexes: FieldIndex[];

  readonly #formerly: Formerly[];
  /** Keys of the fields that are not stored today, and those of them that not even a snapshot may hold. */
  readonly #hidden: Record<"unstored" | "ignored", string[]>;

  constructor(
    readonly table: Table,
    /** Stored or not. */
    readonly allFields: Field[],
    /** The entity's options over the global ones. */
    readonly options: VersionedOptions,
    readonly store: VersionStore,
    /** The discriminator values of the versioned classes, where only some of a hierarchy are. */
    readonly classes: string[] | undefined,
  ) {
    this.metadata = table.metadata;
    this.entityName = table.entityName;
    this.entityType = options.name ?? this.metadata.tablePath;
    this.key = chooseKey(table, allFields, options.key);
    this.fields = chooseFields(table, allFields, this.key, options);
    this.links = this.fields.flatMap((field) => field.link ?? []);
    const stored = [...this.fields.flatMap((field) => field.columns), ...this.links.flatMap((l) => l.owner.referenced)];
    this.columns = table.columns.filter((column) => stored.includes(column));
    this.keys = [...this.columns, ...this.links].map(({ name }) => name);
    this.bookkeeping = new Set(
      this.columns.filter(({ metadata }) => metadata.isUpdateDate || metadata.isVersion).map(({ name }) => name),
    );
    const minor = this.pick(options.minor ?? [], "minor").flatMap((field) => field.keys);
    this.minor = new Set([...this.bookkeeping, ...minor]);
    this.deleteDate = this.columns.find((column) => column.metadata.isDeleteDate);
    for (const hooks of ["onStore", "onRestore"] as const) this.pick(Object.keys(options[hooks] ?? {}), hooks);
    this.#formerly = formerlyOf(table, allFields, options.formerly);
    this.converted = new Set(this.#formerly.filter((each) => each.convert).map((each) => each.key));
    this.indexes = fieldIndexes(this);
    const unselected = allFields.filter(({ columns }) => columns.some(({ metadata }) => !metadata.isSelect));
    const includable = chooseFields(table, allFields, this.key, {
      ...options,
      include: unselected.map(({ path }) => path),
    });
    const unstored = allFields.flatMap((field) => field.keys).filter((key) => !this.keys.includes(key));
    this.#hidden = { unstored, ignored: unstored.filter((key) => !includable.some(({ keys }) => keys.includes(key))) };
  }

  /** The keys that older versions may hold but no reader is given. A snapshot may include a `select: false` column. */
  hiddenIn(event: VersionEvent): readonly string[] {
    return event === "snapshot" ? this.#hidden.ignored : this.#hidden.unstored;
  }

  /** The names under which a stored state may hold `key`: that one first, then its former ones. */
  namesOf(key: string): string[] {
    return [...new Set([key, ...this.#formerly.filter((each) => each.key === key).map((each) => each.name)])];
  }

  /** A stored state, or a part of one, under today's names and types. */
  upgrade(state: State): State {
    return this.#formerly.reduce(upgraded, state);
  }

  /** The stored fields that the option `option` names. */
  pick(paths: unknown, option: string): Field[] {
    return pickFields(this.fields, paths, this.entityName, option);
  }

  /** Whether the row belongs to a versioned class. */
  covers(row: State): boolean {
    return !this.classes || this.classes.includes(keyText([row[this.metadata.discriminatorColumn!.databaseName]]));
  }

  /** The stored part of a row, with whatever links it carries. */
  stateOf(row: State): State {
    const state: State = {};
    for (const key of this.keys) if (row[key] !== undefined) state[key] = row[key];
    return state;
  }

  idOf(row: State): string {
    const id = this.table.keyText(row, this.key);
    if (id.length <= MAX_KEY_LENGTH) return id;
    throw new VersioningError(
      "LIMIT_EXCEEDED",
      `A key of ${this.entityName} has ${id.length} characters as text; history holds up to ${MAX_KEY_LENGTH}. ` +
        `Identify its records by a shorter unique column with the option "key".`,
    );
  }

  /** The key columns of the record `entityId`, as a row. */
  rowOfId(entityId: string): State {
    return rowOfKeyText(this.key, entityId);
  }

  /** The key of the record `entityId` in the entity's terms, as in `[Entity, key]` or a `where`. */
  keyOfId(entityId: string): ObjectLiteral {
    return keyOfRow(this.key, this.rowOfId(entityId));
  }

  /** Such as `Post 7`, for messages. */
  describe(entityId: string): string {
    return `${this.entityName} ${entityId}`;
  }
}

export function usesTriggers({ options }: Model): boolean {
  return options.capture === "triggers";
}
