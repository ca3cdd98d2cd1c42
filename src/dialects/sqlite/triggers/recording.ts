import { BASE_EVERY, FORMAT } from "../../../../entities/version-schema";
import type { Model } from "../../../model/model";
import { automaticEvents, keysOf, type Shape, stemOf } from "../../../model/shape";
import { literal } from "../syntax";
import { CHANGESET, fromContext } from "./context-table";
import { differing, hasKeysBeyond, keyTextOf, memberText, merged, rowState } from "./state-sql";

// The recorder in SQL: what src/capture/record/recorder.ts does to an outcome. A trigger has no variables, so each
// model has a scratch table, with a row for each record while that is being written.

/** Values of the column `due`. Setting it writes the version of that row's record. */
export const DUE = { row: 1, links: 2 };

export function scratchTable({ table }: Model): string {
  return `${stemOf(table)}_held`;
}

export function createScratchTable(model: Model): string {
  const keys = model.key.map((_, index) => `key_${index}`).join(", ");
  return `CREATE TABLE ${scratchTable(model)} (entity_id TEXT PRIMARY KEY, ${keys}, rival, due,
    old_state, new_state, old_values, new_event, folded, patch, base) WITHOUT ROWID`;
}

/** The condition that `row` is of a class that is versioned. */
export function covers({ table, metadata, classes }: Model, row: string): string {
  if (!classes) return "1";
  const column = table.column(metadata.discriminatorColumn!.databaseName)!;
  return `${keyTextOf([column], row)} IN (${classes.map(literal).join(", ")})`;
}

/** The statements that write the version for the row `NEW` of the scratch table. */
export function recordingSteps(shape: Shape): string[] {
  const { model } = shape;
  const [scratch, versions, keys] = [scratchTable(model), model.store.sql.text, keysOf(shape)];
  const own = `${scratch}.entity_id = NEW.entity_id`;
  const ofRecord = `v.entity_type = ${literal(model.entityType)} AND v.entity_id = NEW.entity_id`;
  const head = (value: string): string =>
    `(SELECT ${value} FROM ${versions} v WHERE ${ofRecord} AND v.version > 0 ORDER BY v.version DESC LIMIT 1)`;
  const set = (assignments: string, where = "1"): string =>
    `UPDATE ${scratch} SET ${assignments} WHERE ${own} AND ${where}`;

  const byKey = model.key.map((column, index) => `r.${column.sql.text} = NEW.key_${index}`).join(" AND ");
  const present = `(SELECT ${rowState(shape, "r")} FROM ${model.table.sql.text} r
    WHERE ${byKey} AND ${keyTextOf(model.key, "r")} = NEW.entity_id AND ${covers(model, "r")})`;

  // A version is written anew if it is of the same operation, or if a plain SQL client goes on to change links.
  const since = fromContext(`json_extract(since, '$.${stemOf(model.store)}')`);
  const continues = `v.changeset_id = ${CHANGESET} AND v.event IN ('create', 'update', 'softDelete', 'recover')
    AND coalesce(v.id > ${since}, NEW.due = ${DUE.links})`;
  const folded = `(SELECT folded FROM ${scratch} WHERE ${own})`;
  const unfolded = `(SELECT iif(v.event = 'create', NULL, ${merged(keys, "old_state", "v.previous")})
    FROM ${versions} v WHERE v.id = folded)`;

  const insert = (values: Record<string, string>, where: string): string => {
    const now = "strftime('%Y-%m-%d %H:%M:%f', 'now')";
    const all = {
      entity_type: literal(model.entityType),
      entity_id: "NEW.entity_id",
      version: `coalesce(${head("v.version")}, 0) + 1`,
      changeset_id: CHANGESET,
      created_at: `max(${now}, coalesce(${head("v.created_at")}, ''))`,
      ...values,
    };
    return `INSERT INTO ${versions} (${Object.keys(all).join(", ")})
      SELECT ${Object.values(all).join(", ")} FROM ${scratch} WHERE ${own} AND new_event IS NOT NULL AND ${where}`;
  };
  const state = "coalesce(new_state, old_state)";
  const annotations = ["actor_type", "actor_id", "comment", "metadata", "label"].map((name) => [
    name,
    fromContext(name),
  ]);
  const patching = [
    set(`(patch, base) = (SELECT ${differing(keys, state, "v.state")}, v.version FROM ${versions} v
      WHERE ${ofRecord} AND v.version = ${head("coalesce(v.base_version, v.version)")}
        AND ${head("v.version")} + 1 - v.version < ${BASE_EVERY} AND NOT ${hasKeysBeyond("v.state", keys)})`),
    set("patch = NULL, base = NULL", `length(patch) * 2 > length(${state})`),
  ];

  return [
    `SELECT RAISE(ABORT, 'This history has a later format. Upgrade typeorm-versioned.') WHERE ${head("v.format")} > ${FORMAT}`,
    set(`new_state = ${present}, folded = ${head(`iif(${continues}, v.id, NULL)`)}`),
    set(`old_state = ${unfolded}`, "folded IS NOT NULL"),
    `DELETE FROM ${versions} WHERE id = ${folded}`,
    `DELETE FROM ${versions} WHERE ${folded} IS NOT NULL
      AND id = ${head(`iif(v.event = 'baseline' AND v.changeset_id = ${CHANGESET}, v.id, NULL)`)}`,
    set(`old_values = ${differing(keys, "old_state", "new_state")}`, "old_state IS NOT NULL AND new_state IS NOT NULL"),
    set(`new_event = ${eventOf(model)}`),
    insert(
      { event: "'baseline'", state: "old_state" },
      `old_state IS NOT NULL AND coalesce(${head("v.event")}, 'delete') = 'delete'`,
    ),
    ...(model.options.storage === "diff" ? patching : []),
    insert(
      {
        event: "new_event",
        state: `coalesce(patch, ${state})`,
        base_version: "base",
        previous: "old_values",
        ...(Object.fromEntries(annotations) as Record<string, string>),
      },
      "1",
    ),
  ];
}

function eventOf(model: Model): string {
  const { deleteDate, minor } = model;
  const cases = [
    "WHEN new_state IS NULL THEN iif(old_state IS NULL, NULL, 'delete')",
    "WHEN old_state IS NULL THEN 'create'",
    `WHEN NOT ${hasKeysBeyond("old_values", minor)} THEN NULL`,
  ];
  if (deleteDate) {
    const [wasLive, isLive] = ["old_state", "new_state"].map((of) => `(${memberText(of, deleteDate.name)} = 'null')`);
    cases.push(`WHEN ${wasLive} <> ${isLive} THEN iif(${wasLive}, 'softDelete', 'recover')`);
  }
  const wanted = automaticEvents(model).map(literal).join(", ");
  return `(SELECT name FROM (SELECT CASE ${cases.join(" ")} ELSE 'update' END AS name) WHERE name IN (${wanted}))`;
}
