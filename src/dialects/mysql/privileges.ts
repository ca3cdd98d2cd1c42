import type { Connection } from "../../base/sql/connection";
import { driverError } from "../../base/sql/driver-error";
import { type Sql, sql } from "../../base/sql/sql";
import type { Table } from "../../model/table";
import type { MissingPrivilege, Privilege } from "../../model/table-inspector";

const DENIED = /^ER_(TABLE|COLUMN|DB)ACCESS_DENIED_ERROR$/;

/** The catalogue leaves out what roles and patterns grant. EXPLAIN needs a statement's privileges, and runs nothing. */
export async function missingPrivileges(db: Connection, table: Table): Promise<MissingPrivilege[]> {
  const column = table.primary[0].sql;
  // None but the first reads a column, which would take SELECT too.
  const probes: [Privilege, Sql][] = [
    ["SELECT", sql`SELECT ${column} FROM ${table.sql} WHERE 1 = 0`],
    ["INSERT", sql`INSERT INTO ${table.sql} (${column}) SELECT NULL FROM DUAL WHERE 1 = 0`],
    ["UPDATE", sql`UPDATE ${table.sql} SET ${column} = NULL WHERE 1 = 0`],
    ["DELETE", sql`DELETE FROM ${table.sql} WHERE 1 = 0`],
  ];
  const denied: Privilege[] = [];
  for (const [privilege, probe] of probes) {
    // Any other failure, such as that of a read-only server, says nothing of privileges.
    await db
      .rows(sql`EXPLAIN ${probe}`)
      .catch((error) => DENIED.test(driverError(error)?.code ?? "") && denied.push(privilege));
  }
  if (denied.length === 0) return [];
  const [{ account }] = await db.rows<{ account: string }>(sql`SELECT CURRENT_USER() AS account`);
  const role = account
    .split(/@(?=[^@]*$)/)
    .map((part) => table.dialect.quote(part))
    .join("@");
  const on = `"${table.metadata.tablePath}"`;
  return denied.map((privilege) => ({ privilege, on, grant: `GRANT ${privilege} ON ${table.sql.text} TO ${role}` }));
}
