import type { State } from "../../../../entities/state";
import { VersioningError } from "../../../base/errors";
import { ALL_ROWS, join, NOTHING, raw, type Sql, sql } from "../../../base/sql/sql";
import { type CallScope, reading, withRunner } from "../../../capture/entry/scope";
import type { Model } from "../../../model/model";
import { tableName } from "../../../model/table";
import type { Library } from "./library";

const RECORDS_PER_READ = 100;

export interface TableRow {
  text: Record<string, string | null>;
  mirrored: State;
}

/** The table of another library, read a few records at a time. */
export class LibraryTable {
  /** The columns that are neither the library's nor the entity's. */
  readonly added: string[];
  readonly #sql: Sql;
  /** By the name that rows are given, the quoted column. */
  readonly #columns = new Map<string, string>();
  readonly #mirrored: Model["columns"];
  readonly #key: string;

  private constructor(
    private readonly scope: CallScope,
    path: string,
    private readonly library: Library,
    names: readonly string[],
    private readonly model: Model | undefined,
  ) {
    const { dialect } = scope.runtime;
    const folded = (name: string): string => name.replace(/(?<!^)_/g, "").toLowerCase();
    const required = [...Object.values(library.columns), ...library.required];
    const own = new Set<string>();
    for (const name of [...required, ...library.optional]) {
      const spellings = [name, name.replace(/^_/, "")].map(folded);
      const [found] = spellings.flatMap((spelling) => names.filter((each) => folded(each) === spelling));
      if (found) this.#columns.set(name, dialect.quote(found));
      else if (required.includes(name)) throw lacks(path, name);
      own.add(found);
    }
    for (const { name } of model?.key ?? []) if (!names.includes(name)) throw lacks(path, name);
    this.#mirrored = model?.columns.filter(({ name }) => names.includes(name)) ?? [];
    this.added = names.filter((name) => !own.has(name) && !model?.table.column(name));
    for (const name of this.added) this.#columns.set(name, dialect.quote(name));
    this.#sql = raw(tableName(dialect, path));
    this.#key = model ? model.key[0].sql.text : this.#columns.get(library.columns.key!)!;
  }

  /** `model` is the entity whose columns it mirrors, if it does. */
  static async open(scope: CallScope, path: string, library: Library, model?: Model): Promise<LibraryTable> {
    const table = await withRunner(scope, "master", (runner) => runner.getTable(path));
    if (!table) throw new VersioningError("INVALID_OPTION", `There is no table "${path}" to import from.`);
    return new LibraryTable(
      scope,
      path,
      library,
      table.columns.map(({ name }) => name),
      model,
    );
  }

  /** How many rows each type has, and how many of them have a key. */
  async types(): Promise<{ type: string | null; total: number; keyed: number }[]> {
    const type = this.#columns.get(this.library.columns.type ?? "");
    const rows = await this.#rows<{ name: string | null; total: string; keyed: string }>(sql`
      SELECT ${raw(type ?? "NULL")} AS name, COUNT(*) AS total, COUNT(${raw(this.#key)}) AS keyed
      FROM ${this.#sql}${type ? raw(` GROUP BY ${type} ORDER BY ${type}`) : NOTHING}`);
    return rows.map(({ name, total, keyed }) => ({ type: name, total: Number(total), keyed: Number(keyed) }));
  }

  /** The rows of a type that have a key. All rows of a record are in one page, in the order of their writing. */
  async *pages(type: string | null): AsyncGenerator<TableRow[]> {
    const { dialect } = this.scope.runtime;
    const { columns } = this.library;
    const column = (name: string): string => `t.${this.#columns.get(name)}`;
    const key = raw(`t.${this.#key}`);
    const ofType = columns.type ? sql`${raw(column(columns.type))} = ${type}` : ALL_ROWS;
    const names = [...this.#columns.keys()];
    const texts = names.map((name, at) => raw(`${dialect.asText(column(name))} AS versioning_text_${at}`));
    const mirrored = this.model ? sql`${this.model.table.stateSql(this.#mirrored)}` : raw("NULL");
    // The clock of a mirror table is that of each transaction's start, so only its counter has the order.
    const order = raw([...(this.model ? [] : [columns.time]), columns.id].map(column).join(", "));

    for (let after = sql`${key} IS NOT NULL`; ;) {
      const keys = await this.#rows<{ found: unknown }>(sql`SELECT ${this.#keyValue(key)} AS found FROM ${this.#sql} t
        WHERE ${ofType} AND ${after} GROUP BY ${key} ORDER BY ${key} LIMIT ${raw(String(RECORDS_PER_READ))}`);
      if (keys.length === 0) return;
      const last = this.#bound(keys.at(-1)!.found as string);
      const rows = await this.#rows<Record<string, string | null>>(sql`
        SELECT ${join(texts)}, ${mirrored} AS versioning_row FROM ${this.#sql} t
        WHERE ${ofType} AND ${after} AND ${key} <= ${last} ORDER BY ${order}`);
      yield rows.map((row) => ({
        text: Object.fromEntries(names.map((name, at) => [name, row[`versioning_text_${at}`]])),
        mirrored: JSON.parse(row.versioning_row ?? "{}") as State,
      }));
      after = sql`${key} > ${last}`;
    }
  }

  #keyValue(key: Sql): Sql {
    const { model, scope } = this;
    return model ? model.table.stateSql(model.key.slice(0, 1)) : raw(scope.runtime.dialect.asText(key.text));
  }

  #bound(value: string): Sql {
    const column = this.model?.key[0];
    return column ? column.bind((JSON.parse(value) as State)[column.name]) : sql`${value}`;
  }

  #rows<Row>(query: Sql): Promise<Row[]> {
    return reading(this.scope, (db) => db.rows<Row>(query), "master");
  }
}

function lacks(path: string, column: string): VersioningError {
  return new VersioningError(
    "INVALID_OPTION",
    `Cannot import from "${path}": it has no column "${column}". Check the names of the table and of the library.`,
  );
}
