import { stemOf } from "../../../model/shape";
import {
  completeState,
  insertVersions,
  ofRecord,
  plannedVersions,
  recordedColumns,
  type Recording,
} from "../recording";
import { literal } from "../syntax";
import { presentState } from "./outcomes";

/**
 * The statement that records outcomes when the transaction may have made versions of the same records. Such a version
 * is written anew, under its id, where the outcome
 * - `continues` it: both are of one operation, or a plain SQL client changed links; or
 * - is `late`: triggers fired out of order, and the version already has the record's present state.
 *
 * `kind` is "rows" for transition tables, whose states a later write of the statement may have overtaken.
 */
export function foldingStatement(recording: Recording, kind: "rows" | "links" | "truncate"): string {
  const { shape, stamp, outcomes } = recording;
  const { model } = shape;
  const versions = model.store.sql.text;
  const annotations = Object.keys(stamp).filter((column) => column !== "changeset_id");
  const alike = `(${annotations.map((column) => `(head).${column}`).join(", ")})
    IS NOT DISTINCT FROM (${annotations.map((column) => stamp[column]).join(", ")})`;
  // Row security that is forced on the function's owner may hide the row, which must not pass for its deletion.
  const present = `coalesce(${presentState(shape, "o")}, CASE WHEN row_security_active(TG_RELID) THEN o.after END)`;
  const after = kind === "rows" ? `CASE WHEN head.id IS NULL THEN o.after ELSE ${present} END` : "o.after";
  const folding = { ...recording, outcomes: "folded", folds: true };
  const rewritten = recordedColumns(model, stamp).map((column) =>
    // A number that another transaction took makes the state NULL, which the column refuses.
    column === "state"
      ? "state = CASE WHEN target.changeset_id = changeset THEN excluded.state END"
      : `${column} = excluded.${column}`,
  );

  return `WITH headed AS MATERIALIZED (
      SELECT o.entity_id, o.before, ${after} AS after, head.whole AS head FROM ${outcomes} o LEFT JOIN LATERAL (
        SELECT * FROM (
          SELECT v AS whole, v.id, v.changeset_id FROM ${versions} v
          WHERE ${ofRecord(model, "v", "o.entity_id")} AND v.version > 0 ORDER BY v.version DESC LIMIT 1
        ) v WHERE v.changeset_id = changeset AND NOT (v.whole).pinned
      ) head ON true
    ), judged AS MATERIALIZED (
      SELECT *, (head).event IN ('create', 'update', 'softDelete', 'recover') AND coalesce(
          (head).id > (context -> 'since' ->> ${literal(stemOf(model.store))})::bigint, ${kind === "links" ? alike : "false"}
        ) AS continues,
        before IS DISTINCT FROM after AND CASE WHEN after IS NULL THEN (head).event = 'delete'
          ELSE ${kind === "rows" ? `fired = 'nested' AND (head).event = 'update' AND ${completeState(model, "(head)")} = after` : "false"}
        END AS late
      FROM headed
    ), folded AS (
      SELECT entity_id, after, CASE WHEN late OR continues THEN (head).version END AS retracted,
        CASE WHEN late OR continues IS NOT TRUE THEN before
          WHEN (head).event <> 'create' THEN before || (head).previous END AS before
      FROM judged
    ), planned AS MATERIALIZED (${plannedVersions(folding)}
    ), superfluous AS (
      DELETE FROM ${versions} v USING planned p
      WHERE p.retracted IS NOT NULL AND ${ofRecord(model, "v", "p.entity_id")} AND v.version <= p.retracted
        AND v.version > p.last + CASE WHEN p.event IS NULL THEN 0 ELSE p.needs_baseline::int + 1 END
    )
    ${insertVersions(folding, "planned")}
    ON CONFLICT (entity_type, entity_id, version) DO UPDATE SET ${rewritten.join(", ")}`;
}
