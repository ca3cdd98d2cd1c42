import { join, raw, type Sql, sql } from "../../base/sql/sql";
import type { ById } from "../../model/version-access";

export function idLiterals(ids: readonly string[]): Sql[] {
  return ids.map((id) => raw(BigInt(id).toString()));
}

/** The standard form of `VersionAccess.byId()`. */
export function byIdList(table: Sql, ids: readonly string[], locking: Sql): ById {
  const among = sql`WHERE v.id IN (${join(idLiterals(ids))})`;
  return {
    lock: (columns) => sql`SELECT ${columns} FROM ${table} AS v ${among} ORDER BY v.id${locking}`,
    update: (assignments) => sql`UPDATE ${table} AS v SET ${assignments} ${among}`,
    delete: () => sql`DELETE FROM ${table} AS v ${among}`,
  };
}

/** The form of `VersionAccess.idAtEnd()` for a database whose ids only ever increase. */
export function extremeId(end: "MIN" | "MAX", alias: string, condition?: Sql): Sql {
  const id = raw(`${alias}.id`);
  return sql`${raw(end)}(${condition ? sql`CASE WHEN ${condition} THEN ${id} END` : id})`;
}
