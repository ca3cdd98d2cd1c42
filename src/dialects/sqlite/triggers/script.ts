import type { Link } from "../../../model/link";
import { type Shape, stemOf } from "../../../model/shape";
import type { Table } from "../../../model/table";
import type { TriggerScript } from "../../../model/trigger-dialect";
import { CONTEXT_TABLE } from "./context-table";
import { covers, createHeldTable, DUE, heldTable, recordingSteps } from "./recording";
import { keyTextOf, rowState, sameValues } from "./state-sql";

type Row = "OLD" | "NEW";

const ROWS: Record<string, Row[]> = { insert: ["NEW"], update: ["OLD", "NEW"], delete: ["OLD"] };

/** The steps before and after a write of a row, which is named by `rows`. */
type Steps = (rows: Row[]) => { before: string[]; after: string[] };

/** Like the subscriber, these triggers hold the records that a write may change, and afterwards record what became of them. */
export function triggerScript(shape: Shape, fingerprint: string): TriggerScript {
  const { model } = shape;
  const held = heldTable(model);
  const recording = `NOT EXISTS (SELECT 1 FROM ${CONTEXT_TABLE} WHERE paused OR instr(own, '"${stemOf(model.table)}"'))`;
  const create = (name: string, when: string, steps: string[]): string =>
    `CREATE TRIGGER ${name} /* ${fingerprint} */ ${when} BEGIN\n  ${steps.join(";\n  ")};\nEND`;

  const onTable = (table: Table, role: string, steps: Steps): { table: Table; name: string; sql: string }[] =>
    Object.entries(ROWS).flatMap(([verb, rows]) =>
      (["before", "after"] as const).map((time) => {
        const name = `${stemOf(table)}_${role}_${time}_${verb}`;
        // A skipped write may have left a record held, so the second trigger runs even when nothing is recorded.
        const when =
          `${time} ${verb}`.toUpperCase() + ` ON ${table.sql.text}${time === "before" ? ` WHEN ${recording}` : ""}`;
        return { table, name, sql: create(name, when, steps(rows)[time]) };
      }),
    );
  const triggers = [
    ...onTable(model.table, "rows", rowSteps(shape)),
    ...shape.links.flatMap((link) => onTable(link.junction, "links", linkSteps(shape, link))),
  ];
  const recorder = `${stemOf(model.table)}_rows_record`;
  return {
    triggers: [...triggers, { table: model.table, name: recorder }],
    create: [
      createHeldTable(model),
      create(recorder, `AFTER UPDATE OF due ON ${held} WHEN ${recording}`, recordingSteps(shape)),
      ...triggers.map(({ sql }) => sql),
    ],
    drop: [...triggers.map(({ name }) => `DROP TRIGGER IF EXISTS ${name}`), `DROP TABLE IF EXISTS ${held}`],
  };
}

function rowSteps(shape: Shape): Steps {
  const { model } = shape;
  const { table, key } = model;
  const held = heldTable(model);
  const uniqueKeys = table.uniqueKeys.filter((columns) => columns.every((column) => shape.existing?.(column) ?? true));
  const holdAbsent = holding(shape, "NEW", "NULL", "0", `WHERE ${keyTextOf(key, "NEW")} IS NOT NULL`);

  return (rows) => {
    const ids = rows.map((row) => keyTextOf(key, row)).join(", ");
    const own = rows.includes("OLD") ? [hold(shape, sameValues("r", key, "OLD"))] : [];
    if (!rows.includes("NEW")) return { before: own, after: settle(shape, `entity_id IN (${ids})`, DUE.row) };
    // REPLACE removes the rows in its way, the rivals, without firing a trigger.
    const rivals = uniqueKeys.map((columns) => hold(shape, sameValues("r", columns, "NEW"), "1"));
    const before = [`DELETE FROM ${held} WHERE rival`, ...own, ...rivals];
    const after = settle(shape, `entity_id IN (${ids}) OR rival`, DUE.row);
    // A generated key is known only after an insert; a changed one is needed before foreign keys pass it on.
    return own.length > 0 ? { before: [...before, holdAbsent], after } : { before, after: [holdAbsent, ...after] };
  };
}

function linkSteps(shape: Shape, { owner }: Link): Steps {
  const { table, key } = shape.model;
  return (rows) => {
    const owners = rows.map((row) => `(${sameValues("r", owner.referenced, row, owner.columns)})`).join(" OR ");
    const ids = `SELECT ${keyTextOf(key, "r")} FROM ${table.sql.text} r WHERE ${owners}`;
    return { before: [hold(shape, owners)], after: settle(shape, `entity_id IN (${ids})`, DUE.links) };
  };
}

/** Notes the present state of the rows `r` that match, unless an earlier one is held. */
function hold(shape: Shape, where: string, rival = "0"): string {
  const { model } = shape;
  const state = `iif(${covers(model, "r")}, ${rowState(shape, "r")}, NULL)`;
  return holding(shape, "r", state, rival, `FROM ${model.table.sql.text} r WHERE (${where})`);
}

// No OR IGNORE: the conflict clause of the statement that fires a trigger overrides the trigger's own.
function holding({ model }: Shape, row: string, state: string, rival: string, source: string): string {
  const [held, id] = [heldTable(model), keyTextOf(model.key, row)];
  return `INSERT INTO ${held} (entity_id, ${model.key.map((_, index) => `key_${index}`).join(", ")}, rival, old_state)
    SELECT ${id}, ${model.key.map((column) => `${row}.${column.sql.text}`).join(", ")}, ${rival}, ${state}
    ${source} AND NOT EXISTS (SELECT 1 FROM ${held} h WHERE h.entity_id = ${id})`;
}

function settle({ model }: Shape, where: string, due: number): string[] {
  const held = heldTable(model);
  return [`UPDATE ${held} SET due = ${due} WHERE ${where}`, `DELETE FROM ${held} WHERE due`];
}
