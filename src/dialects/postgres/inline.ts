import type { QueryResult } from "typeorm";
import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { driverError } from "../../base/sql/driver-error";
import type { InlineDialect, InlineRequest, InlineResult } from "../../model/inline-dialect";
import { wholeShape } from "../../model/shape";
import { type BuiltStatement, rowCount } from "../../model/statement";
import { withoutColumn } from "../shared/returning";
import { EXTRA, insertReturning } from "./extra";
import { MOST_ROWS_RETURNED, recordingWrite, stateOfRow } from "./inline-sql";
import { lockAndWrite } from "./locking-write";
import { Pipeline } from "./pipeline";
import { byLookUps } from "./planner-settings";
import { prunedIn, pruningSteps } from "./pruning";
import { recordChanges } from "./record-changes";
import type { Recording } from "./recording";
import { keyTextOf } from "./state-sql";
import { enteringWrite } from "./triggers/entry";
import {
  type ReportedVersions,
  stampOf,
  stampValues,
  versionsIn,
  versionsMade,
  withoutTriggers,
} from "./versions-made";

/** Planning a long list of values inside a common table expression costs more than a second round trip. */
const MOST_ROWS_INLINE = 50;
const COLUMN_LIST = /^\s*("(?:[^"]|"")+"\s*(?:,\s*|$))*$/;

type Report = [count: number | null, unrecorded: string | null, versions: ReportedVersions];

export const postgresInline: InlineDialect = {
  async writeAndRecord(db, statement, request) {
    const { kind, table, returning } = statement;
    const model = table.model!;
    if (returning && !COLUMN_LIST.test(returning.text)) return undefined;
    if (request.inTransaction && !request.mayTimeOut && rowCount(statement) > MOST_ROWS_INLINE)
      return insertThenRecord(db, statement, request);

    const pruning = pruningSteps(model, request.retentionOf(model));
    const writing = recordingWrite(statement, request, pruning.length > 0);
    const write = writing.length - 1;
    // A result that holds nothing for the caller is not described, nor made into objects.
    const main = returning ? write : undefined;
    const isOneRow = writing[write].name !== undefined;
    const around = isOneRow && pruning.length === 0 ? undefined : byLookUps([model.store]);
    const pipeline = new Pipeline([...writing, ...pruning], { main, chief: write, around });
    let result: QueryResult;
    try {
      result = await db.query(pipeline);
    } catch (error) {
      // Someone else took a number, in one of the rare ways that leave the row unchanged.
      const { code, table: name = "" } = (driverError(error) ?? {}) as { code?: string; table?: string };
      if (!request.inTransaction && code === "23505" && name.startsWith(model.store.metadata.tableName)) return;
      throw error;
    }
    const hasTooManyRows = kind !== "insert" && pipeline.answers[0][0] === "t";
    if (hasTooManyRows) return undefined;

    const answer = pipeline.answers[write];
    const report = returning ? (result.records as Record<string, string | null>[])[0]?.[EXTRA] : answer[0];
    const [count, unrecorded, versions] = report ? (JSON.parse(report) as Report) : [null, null, []];
    if (!returning) result.affected = count ?? answer.length;
    return {
      result: inDriverShape(withoutColumn(result, EXTRA, statement), statement),
      unrecorded: unrecorded ? (JSON.parse(unrecorded) as State[]) : [],
      versions: versionsIn(model, versions),
      ...prunedIn(pipeline.answers.slice(writing.length)),
    };
  },

  async writeUnderTriggers(db, statement, request) {
    const result = await db.query(enteringWrite(statement, request));
    return inDriverShape(withoutColumn(result, EXTRA, statement), statement);
  },

  lockAndWrite,
  record: recordChanges,

  sendAhead(opening, statement) {
    if (statement instanceof Pipeline) statement.openWith(opening.text);
    return statement instanceof Pipeline;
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
  const model = table.model!;
  // No subquery: for that, the planner would copy the whole list of values.
  const result = await db.query(insertReturning(statement, `CASE WHEN ${withoutTriggers(table)} THEN ctid END`));
  const places: string[] = [];
  withoutColumn(result, EXTRA, statement, (text) => places.push(text));

  // One by one: for a list of places, the planner would scan any table of less than some thousand pages.
  const outcomes = `(SELECT ${keyTextOf(model.key, "after")} AS entity_id, NULL::jsonb AS before, after
    FROM unnest($1::tid[]) versioning_place(at), LATERAL (
      SELECT ${stateOfRow(model, true)} AS after FROM ${table.sql.text} WHERE ctid = versioning_place.at OFFSET 0) s)`;
  const { columns, values } = stampValues(request);
  const placeholders = columns.map((_, place) => `$${place + 2}`);
  const stamp = stampOf(columns, placeholders);
  const recording: Recording = { shape: wholeShape(model), stamp, outcomes, only: "appear" };
  const pruning = pruningSteps(model, request.retentionOf(model));
  const { made, versions } = versionsMade(recording, {
    // Only a key that was given can have had a row, and a version, since the transaction's snapshot.
    skipsTaken: !model.key.every((column) => column.isIncrement),
    returns: request.returnsVersions && places.length <= MOST_ROWS_RETURNED ? "true" : undefined,
    prunes: pruning.length > 0,
  });
  const record = { text: `WITH ${made} SELECT ${versions}`, values: [places, ...values] };
  const pipeline = new Pipeline([record, ...pruning], { around: byLookUps([model.store]) });
  await db.query(pipeline);
  const [[reported], ...pruned] = pipeline.answers;
  const returned = versionsIn(model, JSON.parse(reported ?? "null") as ReportedVersions);
  return { result, unrecorded: [], versions: returned, ...prunedIn(pruned) };
}
