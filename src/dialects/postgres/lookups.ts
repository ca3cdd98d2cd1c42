import { sql } from "../../base/sql/sql";
import { LOOKUP_PREFIX, type LookupDialect } from "../../model/lookup-dialect";
import type { VersionStore } from "../../model/version-store";
import { literal, quote } from "./syntax";

export const postgresLookups: LookupDialect = {
  literal,
  concat: (texts) => `(${texts.join(" || ")})`,
  reference: ({ expression }) => expression,
  // It counts the cost of a subquery once for each expected row, and from some hundreds on would rather scan.
  few: (query) => sql`SELECT unnest(ARRAY(${query}))`,

  async list(db, store) {
    const rows = await db.rows<{ name: string }>(sql`
      SELECT c.relname::text AS name FROM pg_catalog.pg_index i JOIN pg_catalog.pg_class c ON c.oid = i.indexrelid
      WHERE i.indrelid = to_regclass(${store.sql.text}) AND starts_with(c.relname, ${LOOKUP_PREFIX})`);
    return rows.map(({ name }) => name);
  },

  // Not a partial index: the planner has no statistics for those, and would expect 0.5% of all rows for each value.
  create: (store, indexes) => [
    ...indexes.map(
      ({ name, expression }) => `CREATE INDEX IF NOT EXISTS ${quote(name)} ON ${store.sql.text} ((${expression}))`,
    ),
    `ANALYZE ${store.sql.text}`,
  ],
  drop: (store, name) => [`DROP INDEX IF EXISTS ${inSchemaOf(store, name)}`],

  async definition(db, store, name) {
    const [{ text }] = await db.rows<{ text: string }>(
      sql`SELECT pg_get_indexdef(to_regclass(${inSchemaOf(store, name)})) AS text`,
    );
    return [
      `CREATE INDEX IF NOT EXISTS ${quote(name)} ON ${store.sql.text}${text.slice(text.indexOf(" USING btree "))}`,
    ];
  },
};

function inSchemaOf({ metadata: { schema } }: VersionStore, name: string): string {
  return schema ? `${quote(schema)}.${quote(name)}` : quote(name);
}
