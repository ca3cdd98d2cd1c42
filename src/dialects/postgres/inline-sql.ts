import type { Sql } from "../../base/sql/sql";
import { type Column, NULL } from "../../model/column";
import type { InlineRequest } from "../../model/inline-dialect";
import type { Model } from "../../model/model";
import { stemOf, wholeShape } from "../../model/shape";
import type { BuiltStatement, Statement } from "../../model/statement";
import type { Table } from "../../model/table";
import { compiled, Numbered, type Parts } from "./compiled";
import { resultColumns } from "./extra";
import { insertVersions, plannedVersions, type Recording, type Stamp } from "./recording";
import { isReusable, typeGuards } from "./reusable";
import { columnsState, formerValues, keyTextOf, textArray } from "./state-sql";
import { literal, state } from "./syntax";
import { UNRECORDED } from "./transactions";
import { CONTEXT } from "./triggers/settings";

/** Larger statements are recorded in steps, which keeps their rows out of memory. */
const MOST_ROWS = 2000;
const TYPES: Record<string, string | undefined> = { changeset_id: "uuid", metadata: "jsonb" };

/** A statement that also records its versions. */
export function recordingWrite(statement: BuiltStatement, request: InlineRequest): Sql {
  const { inTransaction, mayTimeOut, ownsSequence } = request;
  const { columns, values } = stampValues(request);
  const variant = `${inTransaction} ${mayTimeOut} ${ownsSequence} ${columns.join()}`;
  return compiled(statement, variant, values, (parts, placeholders) => {
    const reusable = isReusable(statement);
    return { reusable, text: writeText(statement, parts, request, stampOf(columns, placeholders), reusable) };
  });
}

/** Records the rows at `places`, which the transaction has just inserted. */
export function recordingInserted(model: Model, places: string[], request: InlineRequest): Sql {
  const { columns, values } = stampValues(request);
  const placeholders = columns.map((_, place) => `$${place + 2}`);
  // One by one: for a list of places, the planner would scan any table of less than some thousand pages.
  const outcomes = `(SELECT ${keyTextOf(model.key, "after")} AS entity_id, NULL::jsonb AS before, after
    FROM unnest($1::tid[]) versioning_place(at), LATERAL (
      SELECT ${stateOfRow(model)} AS after FROM ${model.table.sql.text} WHERE ctid = versioning_place.at OFFSET 0) s)`;
  const stamp = stampOf(columns, placeholders);
  const recording: Recording = { shape: wholeShape(model), stamp, outcomes, only: "appear" };
  // Only a key that was given can have had a row, and a version, since the transaction's snapshot.
  const mayBeTaken = model.key.every((column) => column.isIncrement) ? "" : " ON CONFLICT DO NOTHING";
  return new Numbered(insertVersions(recording, `(${plannedVersions(recording)})`) + mayBeTaken, [places, ...values]);
}

/** A condition that holds, and keeps triggers that another process has just installed from recording the write too. */
export function withoutTriggers(table: Table): string {
  return `set_config(${literal(CONTEXT)}, ${literal(JSON.stringify({ own: [stemOf(table)] }))}, true) IS NOT NULL`;
}

/** The columns that a version takes from its context, without those that stay NULL. */
function stampValues({ changesetId, context }: InlineRequest): { columns: string[]; values: unknown[] } {
  const { actor, comment, metadata, label } = context;
  const given = [
    ["changeset_id", changesetId],
    ["actor_type", actor?.type],
    ["actor_id", actor?.id],
    ["comment", comment],
    ["label", label],
    ["metadata", metadata && JSON.stringify(metadata)],
  ].filter(([, value]) => value !== null && value !== undefined);
  return { columns: given.map(([column]) => column!), values: given.map(([, value]) => value) };
}

function stampOf(columns: string[], placeholders: string[]): Stamp {
  const cast = (column: string, place: number): string => `${placeholders[place]}::${TYPES[column] ?? "text"}`;
  return Object.fromEntries(columns.map((column, place) => [column, cast(column, place)])) as Stamp;
}

/** Of a row without links, which is all that is written this way. */
function stateOfRow({ columns, links }: Model): string {
  const noLinks = links.length > 0 ? ` || ${state(links.map(({ name }) => [name, "'[]'::jsonb"]))}` : "";
  return columnsState(columns, "") + noLinks;
}

/**
 * The statement reads the last numbers in its own snapshot, which predates any lock that it waits for. In a
 * transaction it skips the numbers that turn out to be taken, and returns those records. Outside one, or after a
 * timeout, that would be too late, so it writes nothing if one of its rows has changed since the snapshot.
 */
function writeText(statement: Statement, parts: Parts, request: InlineRequest, stamp: Stamp, oneRow: boolean): string {
  const { inTransaction, mayTimeOut, ownsSequence } = request;
  const skipsChanged = !inTransaction || mayTimeOut;
  const { kind, table } = statement;
  const model = table.model!;
  const { key, columns } = model;
  const row = "versioning_row";
  const former = (column: Column): string => `versioning_former_${columns.indexOf(column)}`;
  const likely = (column: Column): boolean => parts.action.includes(column.sql.text);
  const guards = oneRow ? typeGuards(statement) : [];
  const types = guards.map((_, place) => `versioning_type_${place}`);
  const returned = [
    parts.returning,
    ...guards.map((guard, place) => `${guard} AS ${types[place]}`),
    `${stateOfRow(model)} AS ${row}`,
    kind === "update" && `${formerValues(columns, former, likely)} AS versioning_previous`,
  ];
  const returning = `RETURNING ${returned.filter(Boolean).join(", ")}`;

  let write = `versioning_written AS (${parts.action} ${returning})`;
  if (kind !== "insert") {
    const by = skipsChanged ? ["ctid"] : table.primary.map((column) => column.sql.text);
    const read = [
      ...by.map((name, place) => `${name} AS versioning_key_${place}`),
      ...(kind === "update" ? columns.map((column) => `${column.sql.text} AS ${former(column)}`) : []),
    ];
    const unchanged = `count(*) = (SELECT count(*) FROM ${table.sql.text}
      WHERE ctid = ANY(ARRAY(SELECT versioning_key_0 FROM versioning_locked)))`;
    const checks = [...(oneRow ? [] : [`count(*) <= ${MOST_ROWS}`]), ...(skipsChanged ? [unchanged] : [])];
    write = `versioning_locked AS MATERIALIZED (
      SELECT ${read.join(", ")} FROM ${table.sql.text} WHERE ${parts.where || "true"}
      ${oneRow ? "" : `LIMIT ${MOST_ROWS + 1}`} FOR ${kind === "delete" ? "" : "NO KEY "}UPDATE
    ), versioning_written AS (
      ${parts.action} ${kind === "delete" ? "USING" : "FROM"} versioning_locked
      WHERE ${by.map((name, place) => `${name} = versioning_key_${place}`).join(" AND ")}
        ${checks.length > 0 ? `AND (SELECT ${checks.join(" AND ")} FROM versioning_locked)` : ""}
      ${returning})`;
  }

  const id = keyTextOf(key, row);
  const known = kind === "update" ? `(${row} || versioning_previous)` : row;
  const states = {
    insert: `NULL::jsonb AS before, ${row} AS after`,
    update: `${known} AS before, ${row} AS after, versioning_previous AS previous`,
    delete: `${row} AS before, NULL::jsonb AS after`,
  }[kind];
  const ids = ownsSequence ? idsDrawnFirst(statement) : undefined;
  const recording: Recording = {
    shape: wholeShape(model),
    stamp,
    id: ids && `(SELECT ids FROM versioning_ids)[${oneRow ? "1" : "row_number() OVER ()"}]`,
    outcomes: `(SELECT ${id} AS entity_id, ${states} FROM versioning_written)`,
    only: ({ insert: "appear", update: "change", delete: undefined } as const)[kind],
  };
  const changed = kind === "update" ? ` AND versioning_previous - ${textArray(model.minor)} <> '{}'` : "";
  const skipped = oneRow
    ? "NOT EXISTS (SELECT FROM versioning_made)"
    : `${id} NOT IN (SELECT entity_id FROM versioning_made)`;
  const unrecorded = `CASE WHEN ${skipped}${changed} THEN set_config(${literal(UNRECORDED)}, ${known}::text, true) END`;
  return `${parts.prefix}WITH ${ids ? `versioning_ids AS MATERIALIZED (${ids}), ` : ""}${write}, versioning_made AS (
    ${insertVersions(recording, `(${plannedVersions(recording)})`)}
    ${inTransaction ? "ON CONFLICT DO NOTHING RETURNING entity_id" : ""}
  ) SELECT ${resultColumns(parts.returning, [...types, inTransaction ? unrecorded : "NULL"])}
  FROM versioning_written WHERE (SELECT ${withoutTriggers(table)}${ids ? " FROM versioning_ids" : ""})`;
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
