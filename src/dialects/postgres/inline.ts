import type { QueryResult } from "typeorm";
import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { driverError } from "../../base/sql/driver-error";
import type { InlineDialect, InlineRequest, InlineResult } from "../../model/inline-dialect";
import { type BuiltStatement, rowCount } from "../../model/statement";
import { withoutColumn } from "../shared/returning";
import { EXTRA, insertReturning } from "./extra";
import { recordingInserted, recordingWrite, withoutTriggers } from "./inline-sql";
import { enteringWrite } from "./triggers/entry";

/** Planning a long list of values inside a common table expression costs more than a second round trip. */
const MOST_ROWS_INLINE = 50;
const COLUMN_LIST = /^\s*("(?:[^"]|"")+"\s*(?:,\s*|$))*$/;

export const postgresInline: InlineDialect = {
  async writeAndRecord(db, statement, request) {
    const { kind, table, returning } = statement;
    if (returning && !COLUMN_LIST.test(returning.text)) return undefined;
    if (request.inTransaction && !request.mayTimeOut && rowCount(statement) > MOST_ROWS_INLINE)
      return insertThenRecord(db, statement, request);
    let result: QueryResult;
    try {
      result = await db.query(recordingWrite(statement, request));
    } catch (error) {
      // Someone else took a number, in one of the rare ways that leave the row unchanged.
      const { code, table: name = "" } = (driverError(error) ?? {}) as { code?: string; table?: string };
      if (!request.inTransaction && code === "23505" && name.startsWith(table.model!.store.metadata.tableName)) return;
      throw error;
    }
    const rows = result.records as Record<string, string | null>[];
    if (rows.length === 0 && kind !== "insert") return undefined;
    const unrecorded = rows.filter((row) => row[EXTRA]).map((row) => JSON.parse(row[EXTRA]!) as State);
    return { result: inDriverShape(withoutColumn(result, EXTRA, statement), statement), unrecorded };
  },

  async writeUnderTriggers(db, statement, request) {
    const result = await db.query(enteringWrite(statement, request));
    return inDriverShape(withoutColumn(result, EXTRA, statement), statement);
  },
};

/** TypeORM's `raw` for an UPDATE or a DELETE has the count too. */
function inDriverShape(result: QueryResult, { kind }: BuiltStatement): QueryResult {
  if (kind !== "insert") result.raw = [result.records, result.affected];
  return result;
}

async function insertThenRecord(
  db: Connection,
  statement: BuiltStatement,
  request: InlineRequest,
): Promise<InlineResult> {
  const { table } = statement;
  // No subquery: for that, the planner would copy the whole list of values.
  const result = await db.query(insertReturning(statement, `CASE WHEN ${withoutTriggers(table)} THEN ctid END`));
  const places: string[] = [];
  withoutColumn(result, EXTRA, statement, (text) => places.push(text));
  await db.query(recordingInserted(table.model!, places, request));
  return { result, unrecorded: [] };
}
