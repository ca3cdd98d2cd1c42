import type { EntityMetadata } from "typeorm";
import type { State, StoredValue } from "../../entities/state";
import { raw, type Sql } from "../base/sql/sql";
import { dataSourceOf, type RelationMetadata } from "../base/typeorm/metadata";
import { Column } from "./column";
import type { Dialect } from "./dialect";
import type { Link } from "./link";
import type { Model } from "./model";

export interface ForeignKey {
  child: Table;
  columns: Column[];
  parent: Table;
  referenced: Column[];
  /** Such as `CASCADE`; `undefined` where the database changes no child. */
  onDelete?: string;
  onUpdate?: string;
  relation?: RelationMetadata;
}

/** A table that an entity maps, versioned or not. A row of it is a `State` of some of its columns. */
export class Table {
  readonly sql: Sql;
  readonly entityName: string;
  readonly columns: Column[] = [];
  readonly primary: Column[];
  /** The primary key comes first. */
  readonly uniqueKeys: Column[][];
  /** SQL for the JSON text of a row's primary key. */
  readonly keySql: string;

  readonly foreignKeys: ForeignKey[] = [];
  readonly referrers: ForeignKey[] = [];
  model?: Model;
  /** Set on the junction table of a versioned many-to-many. */
  link?: Link;
  /** The column that names the tenant of a row. */
  tenant?: Column;
  /** Where it has no model: the fields that the option `except` keeps out of titles and drafts. */
  except: string[] = [];
  /** Whether writing to it can change a versioned record. */
  watched = false;
  /** The columns that capture reads. */
  tracked: Column[] = [];

  readonly #byName = new Map<string, Column>();
  readonly #stateSql = new WeakMap<readonly Column[], Sql>();

  /** `mappings` are all the entities that map this table. */
  constructor(
    readonly dialect: Dialect,
    readonly metadata: EntityMetadata,
    readonly mappings: readonly EntityMetadata[],
    /** Its path as history spells it, which may be with a former schema. */
    readonly pathInHistory = metadata.tablePath,
  ) {
    const dataSource = dataSourceOf(metadata);
    this.sql = raw(tableName(dialect, metadata.tablePath));
    this.entityName = metadata.name;
    for (const column of [metadata, ...mappings].flatMap((each) => each.columns)) {
      if (column.isVirtualProperty || this.#byName.has(column.databaseName)) continue;
      this.columns.push(new Column(dataSource, dialect, column));
      this.#byName.set(column.databaseName, this.columns.at(-1)!);
    }
    this.primary = this.named(metadata.primaryColumns);
    const unique = mappings.flatMap((each) => [...each.uniques, ...each.indices.filter((index) => index.isUnique)]);
    const keys = [this.primary, ...unique.map((key) => this.named(key.columns)).filter((key) => key.length > 0)];
    this.uniqueKeys = [...new Map(keys.map((key) => [JSON.stringify(key.map(({ name }) => name)), key])).values()];
    this.keySql = this.stateSql(this.primary).text;
  }

  /** Its name in history. That of an entity which is not versioned is its table's path. */
  get entityType(): string {
    return this.model?.entityType ?? this.pathInHistory;
  }

  /** The columns of the key in `[Entity, key]`, which make up an `entityId`. */
  get recordKey(): Column[] {
    return this.model?.key ?? this.primary;
  }

  column(name: string): Column | undefined {
    return this.#byName.get(name);
  }

  named(columns: readonly { databaseName: string }[]): Column[] {
    return [...new Set(columns.flatMap(({ databaseName }) => this.column(databaseName) ?? []))];
  }

  /** SQL for the JSON text of a row's `columns`. */
  stateSql(columns: readonly Column[]): Sql {
    let text = this.#stateSql.get(columns);
    if (!text) {
      const state = this.dialect.state(columns.map((column) => [column.name, column.codec.store(column.sql.text)]));
      text = raw(this.dialect.asText(state));
      this.#stateSql.set(columns, text);
    }
    return text;
  }

  /** A text that is equal for two rows exactly when their `columns` are. */
  keyText(row: State, columns: readonly Column[] = this.primary): string {
    return keyText(columns.map(({ name }) => row[name]));
  }

  tuples(rows: readonly State[], columns: readonly Column[] = this.primary): Sql[][] {
    return rows.map((row) => columns.map((column) => column.bind(row[column.name])));
  }

  /** The condition that `columns` hold what one of `rows`, at most a page, holds in `source`. */
  among(rows: readonly State[], columns: readonly Column[] = this.primary, source = columns): Sql {
    const tuples = rows.map((row) => columns.map((column, index) => column.bind(row[source[index].name])));
    return tuples.length > 0 ? this.dialect.among(columns, tuples) : raw("1 = 0");
  }
}

export function tableName(dialect: Dialect, path: string): string {
  return path
    .split(".")
    .map((part) => dialect.quote(part))
    .join(".");
}

/** One part as its own text, several as a JSON array of their texts. */
export function keyText(parts: readonly StoredValue[]): string {
  const texts = parts.map((part) => (typeof part === "object" ? JSON.stringify(part) : String(part)));
  return texts.length === 1 ? texts[0] : JSON.stringify(texts);
}

export function rowOfKeyText(columns: readonly Column[], text: string): State {
  const texts = columns.length === 1 ? [text] : (JSON.parse(text) as string[]);
  return Object.fromEntries(columns.map((column, index) => [column.name, parsePart(column, texts[index])]));
}

function parsePart(column: Column, text: string): StoredValue {
  if (/^\{"(blob|integer|real)":"[\w-]*"\}$/.test(text) && !/char|text/.test(String(column.metadata.type))) {
    return JSON.parse(text) as StoredValue;
  }
  const value = column.codec.fromDriver(text);
  return keyText([value]) === text ? value : text;
}
