import type { QueryResult } from "typeorm";
import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { raw, type Sql, sql } from "../../base/sql/sql";
import type { Written } from "../../model/dialect";
import { type Statement, writeSql } from "../../model/statement";

const KEY = "versioning_key";

/** How the JSON text of a key travels in a result. */
export interface KeyEncoding {
  encode(keySql: string): string;
  decode(text: string): string;
}

const AS_IT_IS: KeyEncoding = { encode: (keySql) => keySql, decode: (text) => text };

/** Learns the written rows' keys from RETURNING, and leaves the result as it would have been without. */
export async function writeReturningKeys(db: Connection, statement: Statement, encoding = AS_IT_IS): Promise<Written> {
  const result = await db.query(alsoReturning(statement, raw(`${encoding.encode(statement.table.keySql)} AS ${KEY}`)));
  const keys: State[] = [];
  return {
    keys,
    result: withoutColumn(result, KEY, statement, (text) => keys.push(JSON.parse(encoding.decode(text)) as State)),
  };
}

/** A statement's SQL, with `column` added to what it returns. */
export function alsoReturning(statement: Statement, column: Sql): Sql {
  return writeSql({ ...statement, returning: statement.returning ? sql`${statement.returning}, ${column}` : column });
}

/** Takes `column` out of the rows one by one, so that a million of them are never in memory twice. */
export function withoutColumn(
  result: QueryResult,
  column: string,
  statement: Statement,
  take?: (text: string) => unknown,
): QueryResult {
  const rows = result.records as (Record<string, string> | undefined)[];
  // On MariaDB the records are a copy of the raw list, which would keep the column.
  if (Array.isArray(result.raw) && result.raw[0] === rows[0]) result.raw = rows;
  rows.forEach((row, index) => {
    // Not by `delete`, which would make each row a hash table several times its size.
    const { [column]: text, ...rest } = row!;
    take?.(text);
    rows[index] = statement.returning && rest;
  });
  return statement.returning ? result : Object.assign(result, { records: [], raw: [] });
}
