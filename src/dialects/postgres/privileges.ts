import type { Connection } from "../../base/sql/connection";
import { sql } from "../../base/sql/sql";
import type { Table } from "../../model/table";
import type { MissingPrivilege, Privilege } from "../../model/table-inspector";

export async function missingPrivileges(db: Connection, table: Table): Promise<MissingPrivilege[]> {
  // The sequence of an identity column needs no privilege, and is no default's dependency.
  const rows = await db.rows<{ privilege: Privilege; name: string; role: string }>(sql`
    WITH own AS (SELECT to_regclass(${table.sql.text}) AS id)
    SELECT privilege, id::text AS name, quote_ident(current_user) AS role
    FROM own, unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS privilege
    WHERE NOT CASE privilege WHEN 'DELETE' THEN has_table_privilege(id, privilege)
      ELSE has_any_column_privilege(id, privilege) END
    UNION ALL
    SELECT 'USAGE', s.oid::regclass::text, quote_ident(current_user)
    FROM own JOIN pg_catalog.pg_attrdef a ON a.adrelid = id
    JOIN pg_catalog.pg_depend d ON d.classid = 'pg_catalog.pg_attrdef'::regclass AND d.objid = a.oid
    JOIN pg_catalog.pg_class s ON s.oid = d.refobjid AND d.refclassid = 'pg_catalog.pg_class'::regclass
    WHERE CASE s.relkind WHEN 'S' THEN NOT has_sequence_privilege(s.oid, 'USAGE, UPDATE') END`);
  return rows.map(({ privilege, name, role }) => ({
    privilege,
    on: name.includes('"') ? name : `"${name}"`,
    grant: `GRANT ${privilege} ON ${name} TO ${role}`,
  }));
}
