import type { Sql } from "../../../base/sql/sql";
import type { TriggerRequest } from "../../../model/inline-dialect";
import { stemOf } from "../../../model/shape";
import { type BuiltStatement, rowCount } from "../../../model/statement";
import type { Table } from "../../../model/table";
import type { TriggerScript } from "../../../model/trigger-dialect";
import { compiled } from "../compiled";
import { insertReturning, resultColumns } from "../extra";
import { Pipeline } from "../pipeline";
import { isReusable, typeGuards } from "../reusable";
import { literal } from "../syntax";
import { createRoutine, dropRoutine, routineName } from "./routine";
import { AS_REPLICA, CONTEXT, contextJson, READ_COMMITTED } from "./settings";

// How a builder's statement checks its table's triggers and tells them its context, without a round trip.

/** The SQLSTATE of the error for triggers that are not current. */
export const OUTDATED = "TV001";

const SNAPSHOT_END = "pg_snapshot_xmax(pg_current_snapshot())::text::bigint";
/** A row's `xmax` with the epoch that it lacks: the id that ends in those 32 bits and is nearest to the snapshot. */
const REPLACER = `(${SNAPSHOT_END} + (pg_trigger.xmax::text::bigint - ${SNAPSHOT_END})::bit(32)::int)::text::xid8`;

/** Whether the trigger of a row of `pg_trigger` fires. A transaction's snapshot may still show a trigger that was dropped. */
export const FIRES = `tgenabled IN ('O', 'A') AND CASE WHEN pg_trigger.xmax = '0' OR ${READ_COMMITTED} THEN true
  ELSE pg_xact_status(${REPLACER}) IS DISTINCT FROM 'committed' END`;

/**
 * `check` fails unless the table has `count` triggers with a fingerprint. It is volatile, so as to see what was committed
 * while the statement waited for its lock. `enter` calls it, but passes for immutable, so that only the planner does: a
 * plan is dropped whenever a trigger of its table changes.
 */
export function entryRoutines(table: Table, count: number): Omit<TriggerScript, "triggers"> {
  const [check, enter] = [named(table, "check"), named(table, "enter")].map((name) => `${name}(fingerprint text)`);
  const checking = `BEGIN
  IF (SELECT count(*) FROM pg_catalog.pg_trigger WHERE tgrelid = ${literal(table.sql.text)}::regclass
      AND tgname LIKE 'versioning_rows_%' AND ${FIRES}
      AND tgargs = (fingerprint || ${literal("\\000")})::bytea) < ${count} THEN
    RAISE SQLSTATE '${OUTDATED}';
  END IF;
  RETURN true;
END`;
  return {
    create: [
      createRoutine(check, "boolean", [], checking),
      createRoutine(enter, "boolean", ["IMMUTABLE"], `BEGIN RETURN ${named(table, "check")}(fingerprint); END`),
    ],
    drop: [enter, check].map((signature) => dropRoutine(table, signature)),
  };
}

export function enteringWrite(statement: BuiltStatement, { fingerprint, context, mayPrepare }: TriggerRequest): Sql {
  const { kind, table, rendered } = statement;
  const more = context ? [contextJson(context)] : [];
  const entry = (placeholder: string | undefined): string => {
    // No trigger has the setting as its fingerprint, so this refuses a write for which they would not fire.
    const fires = `CASE WHEN ${AS_REPLICA} THEN ${named(table, "enter")}(current_setting('session_replication_role')) ELSE true END`;
    const current = `${named(table, "enter")}('${fingerprint}') AND ${fires}`;
    const setsContext = `set_config(${literal(CONTEXT)}, ${placeholder}, true) IS NOT NULL`;
    // A subquery runs only once, but makes the planner copy an insert's whole list of values.
    return placeholder ? `${current} AND ${kind === "insert" ? setsContext : `(SELECT ${setsContext})`}` : current;
  };
  if (kind === "insert" && rowCount(statement) !== 1) {
    return insertReturning(statement, entry(context && `$${rendered[1].length + 1}`), more);
  }
  const steps = compiled(statement, `triggers ${more.length} ${mayPrepare}`, more, (parts, [placeholder]) => {
    const reusable = mayPrepare && !statement.conflict && isReusable(statement);
    const condition = entry(placeholder);
    const extras = reusable ? typeGuards(statement) : [];
    const returning = resultColumns(parts.returning, kind === "insert" ? [...extras, condition] : extras);
    const criteria = kind === "insert" ? parts.where : `(${parts.where || "true"}) AND ${condition}`;
    const where = criteria && ` WHERE ${criteria}`;
    const text = `${parts.prefix}${parts.action}${where}${returning && ` RETURNING ${returning}`}`;
    return [{ text, name: reusable ? `${kind} ${table.metadata.tableName}` : undefined }];
  });
  return new Pipeline(steps, { main: 0 });
}

function named(table: Table, role: "check" | "enter"): string {
  return routineName(table, `${stemOf(table)}_${role}`);
}
