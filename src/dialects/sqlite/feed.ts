import { raw, sql } from "../../base/sql/sql";
import { cannotFollow, type OpenFeed } from "../../model/feed-dialect";
import { inRanges } from "../shared/id-ranges";

/** SQLite has one writer at a time, so ids are committed in their order and no gap is ever filled. */
export const openSqliteFeed: OpenFeed = async (db, store) => {
  const { tablePath, tableName } = store.metadata;
  const database = raw(tablePath === tableName ? "main" : store.dialect.quote(tablePath.split(".")[0]));
  const [table] = await db.rows<{ definition: string }>(sql`
    SELECT sql AS definition FROM ${database}.sqlite_master WHERE type = 'table' AND name = ${tableName} COLLATE NOCASE`);
  if (table && !/\bAUTOINCREMENT\b/i.test(table.definition)) {
    throw cannotFollow(store, "without AUTOINCREMENT it uses the ids of removed versions again. Add that to its id");
  }
  const [counter] = table
    ? await db.rows<{ id: string }>(sql`
        SELECT CAST(seq AS text) AS id FROM ${database}.sqlite_sequence WHERE name = ${tableName} COLLATE NOCASE`)
    : [];
  return {
    lastTaken: table && BigInt(counter?.id ?? 0),
    madeAt: raw("CAST(v.created_at AS text)"),
    within: (columns, ranges, limit) =>
      sql`SELECT ${columns} FROM ${store.sql} v WHERE ${inRanges(ranges)} ORDER BY v.id LIMIT ${raw(String(limit))}`,
    unsettled: (_gaps, writers) => Promise.resolve({ gaps: [], writers }),
  };
};
