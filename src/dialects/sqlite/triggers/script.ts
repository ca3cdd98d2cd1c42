import type { Link } from "../../../model/link";
import { type Shape, stemOf } from "../../../model/shape";
import type { Table } from "../../../model/table";
import type { TriggerScript } from "../../../model/trigger-dialect";
import { copyColumns } from "../copies";
import { CONTEXT_TABLE } from "./context-table";
import {
  covers,
  createScratchTable,
  DUE,
  listColumns,
  recordingSteps,
  scratchTable,
  usualUpdateSteps,
} from "./recording";
import { keyTextOf, presentList, sameValues } from "./state-sql";

type Row = "OLD" | "NEW";

const ROWS: Record<string, Row[]> = { insert: ["NEW"], update: ["OLD", "NEW"], delete: ["OLD"] };

/** The steps before and after a write of a row, which is named by `rows`. */
type Steps = (rows: Row[]) => { before: string[]; after: string[] };

/** A BEFORE trigger notes the values of the records that a write may change. An AFTER trigger records the changes. */
export function triggerScript(shape: Shape, fingerprint: string): TriggerScript {
  const { model } = shape;
  const scratch = scratchTable(model);
  const recording = `NOT EXISTS (SELECT 1 FROM ${CONTEXT_TABLE} WHERE paused OR instr(own, '"${stemOf(model.table)}"'))`;
  const create = (name: string, when: string, steps: string[]): string =>
    `CREATE TRIGGER ${name} /* ${fingerprint} */ ${when} BEGIN\n  ${steps.join(";\n  ")};\nEND`;

  const onTable = (table: Table, role: string, steps: Steps): { table: Table; name: string; sql: string }[] =>
    Object.entries(ROWS).flatMap(([verb, rows]) =>
      (["before", "after"] as const).map((time) => {
        const name = `${stemOf(table)}_${role}_${time}_${verb}`;
        // A skipped write may have left a noted state behind, so the second trigger runs even when nothing is recorded.
        const when =
          `${time} ${verb}`.toUpperCase() + ` ON ${table.sql.text}${time === "before" ? ` WHEN ${recording}` : ""}`;
        return { table, name, sql: create(name, when, steps(rows)[time]) };
      }),
    );
  const triggers = [
    ...onTable(model.table, "rows", rowSteps(shape, recording)),
    ...shape.links.flatMap((link) => onTable(link.junction, "links", linkSteps(shape, link))),
  ];
  const recorder = `${stemOf(model.table)}_rows_record`;
  return {
    triggers: [...triggers, { table: model.table, name: recorder }],
    create: [
      createScratchTable(shape),
      create(recorder, `AFTER UPDATE OF due ON ${scratch} WHEN ${recording}`, recordingSteps(shape)),
      ...triggers.map(({ sql }) => sql),
    ],
    drop: [...triggers.map(({ name }) => `DROP TRIGGER IF EXISTS ${name}`), `DROP TABLE IF EXISTS ${scratch}`],
  };
}

function rowSteps(shape: Shape, recording: string): Steps {
  const { model } = shape;
  const { table, key } = model;
  const scratch = scratchTable(model);
  const uniqueKeys = table.uniqueKeys.filter((columns) => columns.every((column) => shape.existing?.(column) ?? true));
  const noteAbsent = insertNote(shape, "NEW", { rival: "0" }, `WHERE ${keyTextOf(key, "NEW")} IS NOT NULL`);

  return (rows) => {
    const ids = rows.map((row) => keyTextOf(key, row)).join(", ");
    const own = rows.includes("OLD") ? [noteBefore(shape, sameValues("r", key, "OLD"))] : [];
    if (!rows.includes("NEW")) return { before: own, after: recordNoted(shape, `entity_id IN (${ids})`, DUE.row) };
    // REPLACE removes the rows that it conflicts with, without firing a trigger. They are noted with `rival` set.
    const other = own.length > 0 ? ` AND (${sameValues("r", key, "OLD")}) IS NOT 1` : "";
    const conflicting = uniqueKeys.map((columns) => noteBefore(shape, sameValues("r", columns, "NEW") + other, "1"));
    const before = [`DELETE FROM ${scratch} WHERE rival`, ...own, ...conflicting];
    const after = recordNoted(shape, `entity_id IN (${ids}) OR rival`, DUE.row);
    // A generated key is known only after an insert; a changed one is needed before foreign keys pass it on.
    return own.length > 0
      ? { before: [...before, noteAbsent], after: [...usualUpdateSteps(shape, recording), ...after] }
      : { before, after: [noteAbsent, ...after] };
  };
}

function linkSteps(shape: Shape, { owner }: Link): Steps {
  const { table, key } = shape.model;
  return (rows) => {
    const owners = rows.map((row) => `(${sameValues("r", owner.referenced, row, owner.columns)})`).join(" OR ");
    const ids = `SELECT ${keyTextOf(key, "r")} FROM ${table.sql.text} r WHERE ${owners}`;
    return { before: [noteBefore(shape, owners)], after: recordNoted(shape, `entity_id IN (${ids})`, DUE.links) };
  };
}

/** Notes the present values and links of the rows `r` that match, unless earlier ones are noted. */
function noteBefore(shape: Shape, where: string, rival = "0"): string {
  const { model, columns, links } = shape;
  const values: Record<string, string> = { rival, existed: covers(model, "r") };
  copyColumns(shape).forEach((name, place) => (values[name] = `r.${columns[place].sql.text}`));
  listColumns(shape).forEach((name, place) => (values[name] = presentList(links[place], "r")));
  return insertNote(shape, "r", values, `FROM ${model.table.sql.text} r WHERE (${where})`);
}

// No OR IGNORE: the conflict clause of the statement that fires a trigger overrides the trigger's own.
function insertNote({ model }: Shape, row: string, values: Record<string, string>, source: string): string {
  const all: Record<string, string> = { entity_id: keyTextOf(model.key, row), ...values };
  model.key.forEach((column, index) => (all[`key_${index}`] = `${row}.${column.sql.text}`));
  return `INSERT INTO ${scratchTable(model)} (${Object.keys(all).join(", ")})
    SELECT ${Object.values(all).join(", ")} ${source} ON CONFLICT (entity_id) DO NOTHING`;
}

function recordNoted({ model }: Shape, where: string, due: number): string[] {
  const scratch = scratchTable(model);
  return [`UPDATE ${scratch} SET due = ${due} WHERE ${where}`, `DELETE FROM ${scratch} WHERE due`];
}
