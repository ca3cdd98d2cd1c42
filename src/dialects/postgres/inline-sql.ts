import { raw } from "../../base/sql/sql";
import { type Column, NULL } from "../../model/column";
import type { InlineRequest } from "../../model/inline-dialect";
import type { Model } from "../../model/model";
import { wholeShape } from "../../model/shape";
import { type BuiltStatement, rowCount, type Statement } from "../../model/statement";
import { compiled, type MarkedStep, type Parts } from "./compiled";
import { resultColumns } from "./extra";
import { lockedPlaces, lockingQuery, PLACE } from "./locking";
import type { Step } from "./pipeline";
import { eventOf, type Recording, type Stamp } from "./recording";
import { isReusable, typeGuards } from "./reusable";
import { columnsState, formerValues, keyTextOf, presentList, textArray } from "./state-sql";
import { literal, state } from "./syntax";
import { UNRECORDED } from "./transactions";
import { stampOf, stampValues, versionsMade, withoutTriggers } from "./versions-made";

/** The places of the locked rows wait in a setting, which holds a gigabyte. */
const MOST_ROWS = 10_000_000;
/** What is pruned is reported, and so must fit in memory. */
const MOST_ROWS_PRUNING = 2000;
/** The versions of more rows are read back for listeners, a page at a time. */
export const MOST_ROWS_RETURNED = 250;

const ROW = "versioning_row";

/**
 * A statement that also records its versions, and for an UPDATE or a DELETE the one that locks its rows first. The first
 * row of the result may have a report in the extra column: the count of rows, the unrecorded states and the versions.
 */
export function recordingWrite(statement: BuiltStatement, request: InlineRequest, prunes: boolean): Step[] {
  const { inTransaction, ownsSequence, returnsVersions } = request;
  const { columns, values } = stampValues(request);
  const variant = `${inTransaction} ${ownsSequence} ${returnsVersions} ${prunes} ${columns.join()}`;
  return compiled(statement, variant, values, (parts, marks): MarkedStep[] => {
    const { kind, table } = statement;
    const oneRow = isReusable(statement);
    const named = (verb: string): string | undefined => (oneRow ? `${verb} ${table.metadata.tableName}` : undefined);
    const stamp = stampOf(columns, marks);
    const write = { name: named(kind), text: writeText(statement, parts, request, { stamp, oneRow, prunes }) };
    if (kind === "insert") return [write];
    const lock = kind === "delete" ? "keys" : "values";
    const most = oneRow ? undefined : prunes ? MOST_ROWS_PRUNING : MOST_ROWS;
    const { text } = lockingQuery({ table, lock, most }, raw(parts.where || "true"), 0);
    return [{ name: named("lock"), text: parts.prefix + text }, write];
  });
}

/** SQL for the state of a row of the table, under its own name. A row that has just been inserted has no links. */
export function stateOfRow({ table, columns, links }: Model, isNew: boolean): string {
  const lists = links.map((link): [string, string] => [
    link.name,
    isNew ? "'[]'::jsonb" : presentList(link, table.sql.text, "versioning_link"),
  ]);
  return columnsState(columns, "") + (links.length > 0 ? ` || ${state(lists)}` : "");
}

function writeText(
  statement: Statement,
  parts: Parts,
  { inTransaction, ownsSequence, returnsVersions }: InlineRequest,
  { stamp, oneRow, prunes }: { stamp: Stamp; oneRow: boolean; prunes: boolean },
): string {
  const { kind, table } = statement;
  const model = table.model!;
  const guards = oneRow ? typeGuards(statement) : [];
  const types = guards.map((_, place) => `versioning_type_${place}`);
  const returned = [parts.returning, ...guards.map((guard, place) => `${guard} AS ${types[place]}`)].filter(Boolean);

  const states = {
    insert: `NULL::jsonb AS before, ${ROW} AS after`,
    update: `${ROW} || versioning_previous AS before, ${ROW} AS after, versioning_previous AS previous`,
    delete: `${ROW} AS before, NULL::jsonb AS after`,
  }[kind];
  const ids = ownsSequence ? idsDrawnFirst(statement) : undefined;
  const recording: Recording = {
    shape: wholeShape(model),
    stamp,
    id: ids && `(SELECT ids FROM versioning_ids)[${oneRow ? "1" : "row_number() OVER ()"}]`,
    outcomes: `(SELECT ${keyTextOf(model.key, ROW)} AS entity_id, ${states} FROM versioning_written)`,
    only: ({ insert: "appear", update: "change", delete: undefined } as const)[kind],
  };
  const total = oneRow || kind === "insert" ? String(rowCount(statement) || 1) : `cardinality(${lockedPlaces(0)})`;
  const returns = returnsVersions ? `${total} <= ${MOST_ROWS_RETURNED}` : undefined;
  const { made, versions } = versionsMade(recording, { skipsTaken: inTransaction, returns, prunes });

  // Rows that the caller did not ask for stay on the server.
  const counts = !oneRow && !parts.returning;
  const unrecorded = inTransaction ? unrecordedStates(recording, oneRow) : "NULL";
  const count = counts ? "(SELECT count(*) FROM versioning_written)" : "NULL";
  const report =
    counts || inTransaction || returns || prunes
      ? `json_build_array(${count}, ${unrecorded}, ${versions})::text`
      : "NULL";
  const once = oneRow || counts ? report : `CASE WHEN row_number() OVER () = 1 THEN ${report} END`;
  return `${parts.prefix}WITH ${ids ? `versioning_ids AS MATERIALIZED (${ids}), ` : ""}versioning_written AS (
    ${writeReturningStates(statement, parts, returned, oneRow)}
  ), ${made} SELECT ${resultColumns(parts.returning, [...types, once])} ${counts ? "" : "FROM versioning_written"}
  WHERE (SELECT ${withoutTriggers(table)}${ids ? " FROM versioning_ids" : ""})`;
}

/** An UPDATE or a DELETE is confined to the rows that were locked, so it sees their links and last numbers as they are. */
function writeReturningStates({ kind, table }: Statement, parts: Parts, returned: string[], oneRow: boolean): string {
  const model = table.model!;
  const returning = `RETURNING ${[...returned, `${stateOfRow(model, kind === "insert")} AS ${ROW}`].join(", ")}`;
  if (kind === "insert") return `${parts.action} ${returning}`;
  // The key makes a plan that is kept one for a single row.
  const locked = `${oneRow ? `(${parts.where}) AND ` : ""}ctid = ANY(${lockedPlaces(0)})`;
  if (kind === "delete") return `${parts.action} WHERE ${locked} ${returning}`;

  const { columns } = model;
  const former = (column: Column): string => `versioning_former_${columns.indexOf(column)}`;
  const likely = (column: Column): boolean => parts.action.includes(column.sql.text);
  const read = columns.map((column) => `${column.sql.text} AS ${former(column)}`);
  return `${parts.action} FROM (
      SELECT ctid AS ${PLACE}, ${read.join(", ")} FROM ${table.sql.text} WHERE ${locked} OFFSET 0
    ) versioning_locked WHERE ctid = ${PLACE}
    ${returning}, ${formerValues(columns, former, likely)} AS versioning_previous`;
}

/**
 * The states of the records whose number turned out to be taken: an insert may wait for the deletion of its key, whose
 * version it then cannot see. Outside a transaction the statement fails on that, and nothing is written.
 */
function unrecordedStates({ shape: { model }, outcomes, only }: Recording, oneRow: boolean): string {
  const made = "FROM versioning_made WHERE event <> 'baseline'";
  const noted = (states: string): string => `set_config(${literal(UNRECORDED)}, ${states}::text, true)`;
  if (oneRow) {
    // Every expression costs time on each run, so whether `auto` wants the version is left to whoever records it.
    const changed = only === "change" ? ` AND versioning_previous - ${textArray(model.minor)} <> '{}'` : "";
    const known = only === "change" ? `${ROW} || versioning_previous` : ROW;
    return `CASE WHEN NOT EXISTS (SELECT ${made})${changed} THEN ${noted(`jsonb_build_array(${known})`)} END`;
  }
  const wanted = `FROM (SELECT *${only ? "" : ", NULL::jsonb AS previous"} FROM ${outcomes} o) o
    WHERE ${eventOf(model, only)} IS NOT NULL`;
  return `CASE WHEN (SELECT count(*) ${wanted}) > (SELECT count(*) ${made}) THEN (
    SELECT ${noted("jsonb_agg(coalesce(before, after))")} ${wanted} AND entity_id NOT IN (SELECT entity_id ${made})) END`;
}

/**
 * For an insert whose keys all come from a sequence: a query that draws the ids of its versions. Run before the insert,
 * it leaves `lastval()` to the caller's own key. A key that is given may have to wait for a version with a later id.
 */
function idsDrawnFirst(statement: Statement): string | undefined {
  const { table, incoming } = statement;
  const { key, store } = table.model!;
  const generated = key.find((column) => column.isIncrement);
  if (!generated || !incoming || !("count" in incoming)) return undefined;
  for (let row = 0; row < incoming.count; row++) if (incoming.value(row, generated)?.sql !== NULL) return undefined;
  return `SELECT ARRAY(SELECT nextval(ids) FROM pg_get_serial_sequence(${literal(store.sql.text)}, 'id') ids,
    generate_series(1, ${incoming.count})) AS ids`;
}
