import { join, sql } from "../../base/sql/sql";
import type { VersionAccess, VersionTable } from "../../model/version-access";
import { extremeId, idLiterals } from "../shared/version-access";
import { UNGUARDED } from "./safe-updates";

/** MySQL locks every row that it scans, so each access names its index. */
export function mysqlVersionAccess(table: VersionTable): VersionAccess {
  return {
    byId(ids) {
      const list = idLiterals(ids).map((id) => sql`SELECT ${id} AS wanted_id`);
      const joined = sql`(${join(list, " UNION ALL ")}) ids
        STRAIGHT_JOIN ${table.sql} v FORCE INDEX (PRIMARY) ON v.id = ids.wanted_id`;
      return {
        lock: (columns) => sql`SELECT ${columns} FROM ${joined} FOR UPDATE`,
        update: (assignments) => sql`${UNGUARDED}UPDATE ${joined} SET ${assignments}`,
        delete: () => sql`${UNGUARDED}DELETE v FROM ${joined}`,
      };
    },
    lockFound: (found, columns) => sql`SELECT ${columns} FROM (${found}) ids
      STRAIGHT_JOIN ${table.sql} v FORCE INDEX (PRIMARY) ON v.id = CAST(ids.id AS SIGNED) FOR UPDATE`,
    // Nearly all sources are NULL, and a changeset may be most of the table. Then a scan looks as cheap as the index.
    bySource: sql` FORCE INDEX (${table.index("source")})`,
    byChangeset: sql` FORCE INDEX (${table.index("changeset")})`,
    // Left to choose, MariaDB takes the same index but reads from one end of the record's entries, whatever the range.
    byRecord: sql` FORCE INDEX (${table.index("record")})`,
    entityTypes: sql`SELECT DISTINCT entity_type AS name FROM ${table.sql}`,
    alongActors: { hint: sql` FORCE INDEX (${table.index("actor")})`, order: ["v.id"] },
    idAtEnd: extremeId,
  };
}
