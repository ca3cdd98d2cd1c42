import type { EntityMetadata, FindOptionsWhere, ObjectLiteral } from "typeorm";
import type { State } from "../../../entities/state";
import { invalidOption } from "../../base/options-check";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import { NOTHING, raw, type Sql, sql } from "../../base/sql/sql";
import { fromWhere } from "../../base/typeorm/find-where";
import { type CallScope, reading, type WriteScope } from "../../capture/entry/scope";
import { after } from "../../capture/record/selection";
import { columnList } from "../../dialects/shared/tuples";
import type { Column } from "../../model/column";
import type { Table } from "../../model/table";
import { checkHasTenants } from "../../model/tenant";
import { rowSizes } from "../../store/sizes";
import { rowOfTenant } from "../../store/tenant-scope";
import { type KeyPager, totalOf } from "../batches";
import { type LiveRows, renamed } from "../rows/live-rows";
import { isComplete } from "../rows/row-graph";

const ALIAS = "moving";

/** The keys of the rows that match a `where`, in order. */
export class MoveSelection implements KeyPager<State> {
  readonly #from: Sql;
  /** For reads that lock: a scan would lock rows out of key order, and could deadlock with another move. */
  readonly #fromByKey: Sql;
  readonly #key: Column[];

  constructor(
    { manager, tenant }: CallScope,
    metadata: EntityMetadata,
    private readonly table: Table,
    where: unknown,
    withDeleted: boolean,
  ) {
    checkWhere(where);
    checkHasTenants(tenant, table, "move");
    const own = rowOfTenant(table, tenant, table.dialect.quote(ALIAS));
    try {
      [this.#from, this.#fromByKey] = ["", table.dialect.byPrimaryKey].map(
        (hint) =>
          sql`${fromWhere(manager, metadata, ALIAS, where as FindOptionsWhere<ObjectLiteral>, withDeleted, hint)} AND ${own}`,
      );
    } catch (error) {
      throw invalidOption("move()", `its "where" does not fit ${metadata.name} (${(error as Error).message})`);
    }
    this.#key = this.#aliased(table.primary);
  }

  count(scope: CallScope): Promise<number> {
    const keys = sql`SELECT DISTINCT ${columnList(this.#key)} ${this.#from}`;
    return totalOf(scope, sql`SELECT COUNT(*) AS total FROM (${keys}) matching`);
  }

  next(scope: CallScope, last: State | undefined, size: number): Promise<State[]> {
    const suffix = sql` ORDER BY ${columnList(this.#key)} LIMIT ${raw(String(size))}`;
    return reading(scope, (db) => this.#keys(db, after(this.#key, last), suffix), "master");
  }

  async sizes(scope: CallScope, keys: State[]): Promise<number[]> {
    const { table } = this;
    const sizes = await reading(scope, (db) => rowSizes(db, table, keys, table.primary, table.columns), "master");
    return keys.map((key) => sizes.get(table.keyText(key)) ?? 0);
  }

  /** Locks and reads the rows of a batch. Those that another transaction has moved or changed are left out. */
  async lock({ db }: WriteScope, rows: LiveRows, batchKeys: State[]): Promise<State[]> {
    const { table } = this;
    // Matching rows that refer to each other go together: apart, one would cascade to the other or miss its new key.
    const selfKeys = table.foreignKeys.filter(({ parent }) => parent === table);
    const batch: State[] = [];
    const seen = new Set<string>();
    const unseen = (row: State): boolean => {
      const key = table.keyText(row);
      if (seen.has(key)) return false;
      seen.add(key);
      return true;
    };
    let keys = batchKeys;
    // A row in between may not match itself, and still pass a cascade on to one that does.
    for (let cascaded: State[] = []; keys.length + cascaded.length > 0;) {
      const locked = [...cascaded, ...(await rows.find(table, keys)).filter(unseen)];
      // Asked again under the lock, since a row may have changed while it was waited for.
      const matching = await this.#among(db, locked, table.primary, table.primary, true);
      const added = locked.filter((row) => matching.has(table.keyText(row)));
      const going = [...new Set([...added, ...cascaded])];
      for (const row of added) batch.push(row);
      [keys, cascaded] = [[], []];
      for (const { columns, referenced, onDelete } of selfKeys) {
        if (onDelete === "CASCADE") {
          cascaded = cascaded.concat((await rows.find(table, going, columns, referenced)).filter(unseen));
        }
        const children = await this.#among(db, added, columns, referenced);
        const parents = await this.#among(db, added, referenced, columns);
        for (const [text, key] of [...children, ...parents]) if (!seen.has(text)) keys.push(key);
      }
    }
    return batch;
  }

  /** The keys, by their text, of the matching rows whose `columns` hold what one of `rows` holds in `source`. */
  async #among(
    db: Connection,
    rows: readonly State[],
    columns: Column[],
    source: Column[],
    current = false,
  ): Promise<Map<string, State>> {
    const [from, suffix] = current ? [this.#fromByKey, raw(this.table.dialect.currentRead)] : [this.#from, NOTHING];
    const found = new Map<string, State>();
    for (const page of pagesOf(rows.filter((row) => isComplete(row, source)))) {
      const condition = this.table.among(page, this.#aliased(columns), source);
      for (const key of await this.#keys(db, condition, suffix, from)) found.set(this.table.keyText(key), key);
    }
    return found;
  }

  async #keys(db: Connection, condition: Sql, suffix: Sql, from = this.#from): Promise<State[]> {
    const rows = await db.rows<{ versioning_key: string }>(
      sql`SELECT ${this.table.stateSql(this.#key)} AS versioning_key ${from} AND ${condition}${suffix}`,
    );
    return rows.map((row) => JSON.parse(row.versioning_key) as State);
  }

  #aliased(columns: readonly Column[]): Column[] {
    return columns.map((column) => renamed(column, `${this.table.dialect.quote(ALIAS)}.${column.sql.text}`));
  }
}

/** TypeORM can be set to skip a condition on `undefined` or `null`, which here would move rows that were not meant. */
function checkWhere(where: unknown): void {
  const conditions = [where].flat();
  if (conditions.length === 0 || conditions.some((each) => typeof each !== "object" || each === null)) {
    throw invalidOption("move()", `given an entity, it needs a "where" as find() takes it. To move all rows, pass {}`);
  }
  const visit = (holder: object, prefix: string): void => {
    for (const [name, value] of Object.entries(holder) as [string, unknown][]) {
      if (value === undefined || value === null) {
        throw invalidOption("move()", `"${prefix}${name}" in its "where" is ${value}. Give a value, or IsNull()`);
      }
      if (typeof value === "object" && value.constructor?.name === "Object") visit(value, `${prefix}${name}.`);
    }
  };
  for (const condition of conditions) visit(condition as object, "");
}
