import { sql } from "../../base/sql/sql";
import { LOOKUP_PREFIX, type LookupDialect } from "../../model/lookup-dialect";
import { concat, literal, quote } from "./syntax";

export const sqliteLookups: LookupDialect = {
  literal,
  concat,
  reference: ({ expression }) => expression,

  async list(db, { metadata }) {
    const rows = await db.rows<{ name: string }>(sql`SELECT name FROM pragma_index_list(${metadata.tableName})`);
    return rows.map(({ name }) => name).filter((name) => name.startsWith(LOOKUP_PREFIX));
  },

  create: (store, indexes) =>
    indexes.map(
      ({ name, expression }) =>
        `CREATE INDEX IF NOT EXISTS ${quote(name)} ON ${store.sql.text} (${expression}) WHERE ${expression} IS NOT NULL`,
    ),
  drop: (_store, name) => [`DROP INDEX IF EXISTS ${quote(name)}`],

  async definition(db, _store, name) {
    const [{ text }] = await db.rows<{ text: string }>(sql`SELECT sql AS text FROM sqlite_master WHERE name = ${name}`);
    return [text.replace("CREATE INDEX", "$& IF NOT EXISTS")];
  },
};
