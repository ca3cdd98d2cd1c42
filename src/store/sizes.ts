import type { State } from "../../entities/state";
import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { join, raw, type Sql, sql } from "../base/sql/sql";
import type { Column } from "../model/column";
import type { Table } from "../model/table";
import { MAX_STATE_LENGTH, type VersionStore } from "../model/version-store";
import { idSql } from "./reuses";

// How many characters it takes to load a version or a row. The database tells, so nothing is loaded to find out.

/** SQL for the length of a value as text. MySQL gives NULL for one that is too long to send. */
export function lengthOf({ dialect }: Pick<VersionStore, "dialect">, column: string): Sql {
  return raw(
    `CASE WHEN ${column} IS NULL THEN 0 ELSE COALESCE(LENGTH(${dialect.asText(column)}), ${MAX_STATE_LENGTH}) END`,
  );
}

/** SQL for the size of the version `v`. A patch counts with its base, which is loaded to complete it. */
export function versionSize(store: VersionStore): Sql {
  const own = ["state", "previous", "metadata", "comment"].map((column) => lengthOf(store, `v.${column}`));
  return sql`${join(own, " + ")} + COALESCE((SELECT ${lengthOf(store, "b.state")} FROM ${store.sql} b
    WHERE b.entity_type = v.entity_type AND b.entity_id = v.entity_id AND b.version = v.base_version), 0)`;
}

/** The sizes of versions, in the order of `ids`. */
export async function versionSizes(db: Connection, store: VersionStore, ids: readonly string[]): Promise<number[]> {
  const sizes = new Map<string, number>();
  for (const page of pagesOf(ids)) {
    const rows = await db.rows<{ id: string; size: number }>(sql`
      SELECT ${raw(store.dialect.asText("v.id"))} AS id, ${versionSize(store)} AS size
      FROM ${store.sql} v WHERE v.id IN (${join(page.map(idSql))})`);
    for (const { id, size } of rows) sizes.set(id, Number(size));
  }
  return ids.map((id) => sizes.get(id) ?? 0);
}

/** The sizes of the `columns` of rows, by the text of their `by` columns. */
export async function rowSizes(
  db: Connection,
  table: Table,
  keys: readonly State[],
  by: readonly Column[],
  columns: readonly Column[],
): Promise<Map<string, number>> {
  const sizes = new Map<string, number>();
  for (const page of pagesOf(keys)) {
    const rows = await db.rows<{ versioning_key: string; versioning_size: number | null }>(sql`
      SELECT ${table.stateSql(by)} AS versioning_key, LENGTH(${table.stateSql(columns)}) AS versioning_size
      FROM ${table.sql} WHERE ${table.among(page, by)}`);
    for (const { versioning_key: key, versioning_size: size } of rows) {
      sizes.set(table.keyText(JSON.parse(key) as State, by), Number(size ?? MAX_STATE_LENGTH));
    }
  }
  return sizes;
}

/** About the size of states that are loaded already. */
export function loadedSize(...states: (State | null)[]): number {
  const values = states.flatMap((state) => Object.values(state ?? {}));
  return values.reduce<number>(
    (sum, value) => sum + (typeof value === "string" ? value : JSON.stringify(value)).length,
    0,
  );
}
