import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import { ALL_ROWS, raw, type Sql } from "../../base/sql/sql";
import type { Column } from "../../model/column";
import type { Model } from "../../model/model";
import type { Statement } from "../../model/statement";
import type { Table } from "../../model/table";
import { otherTenant, tenantOf } from "../../model/tenant";
import { readByKeys, readRows } from "../../store/table-rows";

/**
 * Fails an operation of one tenant's that changes a row which is not that tenant's, or records a version which is not.
 * Its connection sees all rows, since a statement and its cascades reach those too.
 */
export class TenantGuard {
  constructor(
    private readonly db: Connection,
    readonly tenant: string,
  ) {}

  /** Runs `write`, which is an update or a delete, between the checks of its rows. */
  async around<T>(statement: Statement, write: () => Promise<T>): Promise<T> {
    const { kind, table, where = ALL_ROWS, prefix, assigned } = statement;
    if (kind === "insert" || !(kind === "update" ? table.tenant : reachesTenants(table))) return write();
    const rows = await this.#lock(table, where, prefix);
    for (const row of rows) this.#checkRow(table, row);
    if (kind === "delete") await this.#checkCascades(table, rows, new Set());
    const result = await write();
    if (table.tenant && assigned?.(table.tenant)) {
      for (const row of await this.#read(table, rows, [table.tenant])) this.#checkRow(table, row);
    }
    return result;
  }

  /** New rows must be the tenant's, and refer to no other tenant's. */
  async checkInserted(table: Table, keys: readonly State[]): Promise<void> {
    const references = table.foreignKeys.filter(({ parent }) => parent.tenant);
    const columns = [...new Set([table.tenant ?? [], ...references.map((key) => key.columns)].flat())];
    if (columns.length === 0) return;
    const rows = await this.#read(table, keys, columns);
    for (const row of rows) this.#checkRow(table, row);
    for (const { parent, columns: own, referenced } of references) {
      for (const page of pagesOf(rows)) {
        const targets = await readRows(this.db, parent, parent.among(page, referenced, own), {
          columns: [parent.tenant!],
        });
        if (targets.every((row) => (tenantOf({ table: parent }, row) ?? this.tenant) === this.tenant)) continue;
        throw otherTenant(this.tenant, `refer to another tenant's ${parent.entityName}`);
      }
    }
  }

  /** For the states before and after a change. Unlike a row, a version of an entity without tenants is refused too. */
  checkStates(model: Model, states: readonly (State | null)[]): void {
    if (states.every((state) => !state || tenantOf(model, state) === this.tenant)) return;
    throw this.#refusal(model.table);
  }

  #checkRow(table: Table, row: State): void {
    if (table.tenant && tenantOf({ table }, row) !== this.tenant) throw this.#refusal(table);
  }

  #refusal(table: Table): Error {
    const whose = table.tenant ? "would not be its own before and after" : "belongs to no tenant";
    return otherTenant(this.tenant, `write a row of ${table.entityName} that ${whose}`);
  }

  async #checkCascades(table: Table, deleted: readonly State[], visited: Set<string>): Promise<void> {
    for (const { child, columns, referenced, onDelete } of table.referrers) {
      if (!onDelete || !reachesTenants(child)) continue;
      for (const page of pagesOf(deleted)) {
        const rows = await this.#lock(child, child.among(page, columns, referenced));
        for (const row of rows) this.#checkRow(child, row);
        if (onDelete !== "CASCADE") continue;
        const nameOf = (row: State): string => `${child.sql.text} ${child.keyText(row)}`;
        const fresh = rows.filter((row) => !visited.has(nameOf(row)));
        for (const row of fresh) visited.add(nameOf(row));
        await this.#checkCascades(child, fresh, visited);
      }
    }
  }

  #lock(table: Table, where: Sql, prefix?: Sql): Promise<State[]> {
    const columns = [table.primary, table.tenant ?? [], ...table.referrers.map((key) => key.referenced)].flat();
    const suffix = raw(table.dialect.lock("values"));
    return readRows(this.db, table, where, { columns: [...new Set(columns)], prefix, suffix });
  }

  #read(table: Table, keys: readonly State[], columns: Column[]): Promise<State[]> {
    return readByKeys(this.db, table, keys, { columns, locking: table.dialect.currentRead });
  }
}

/** Whether a table, or one to which its deletes cascade, has tenants. */
function reachesTenants(table: Table): boolean {
  const tables = new Set([table]);
  for (const { referrers } of tables) for (const { child, onDelete } of referrers) if (onDelete) tables.add(child);
  return [...tables].some(({ tenant }) => tenant);
}
