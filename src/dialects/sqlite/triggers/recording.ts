import { BASE_EVERY, FORMAT } from "../../../../entities/version-schema";
import type { Model } from "../../../model/model";
import { automaticEvents, keysOf, type Shape, stemOf } from "../../../model/shape";
import { changeEvent, copied, copyColumns, hasChanged, replacedValues } from "../copies";
import { sqliteStateQueries } from "../state-queries";
import { literal, NOW, state as stateOf } from "../syntax";
import { CHANGESET, CONTEXT_TABLE, fromContext } from "./context-table";
import {
  differing,
  hasKeysBeyond,
  keyTextOf,
  memberText,
  merged,
  ofHead,
  presentList,
  rowState,
  sameValues,
  tenantStamp,
} from "./state-sql";

// The recorder in SQL: what src/capture/record/recorder.ts does to an outcome. A trigger has no variables, so each
// model has a scratch table, with a row for each record while that is being written.

/** Values of the column `due`. Setting it writes the version of that row's record. */
export const DUE = { row: 1, links: 2 };

const ANNOTATIONS = ["actor_type", "actor_id", "comment", "metadata", "label"];

export function scratchTable({ table }: Model): string {
  return `${stemOf(table)}_held`;
}

/** The columns of the scratch table that hold the lists of a record's links, as they were. */
export function listColumns({ links }: Shape): string[] {
  return links.map((_, place) => `list_${place}`);
}

export function createScratchTable(shape: Shape): string {
  const { model } = shape;
  const keys = model.key.map((_, index) => `key_${index}`).join(", ");
  return `CREATE TABLE ${scratchTable(model)} (entity_id TEXT PRIMARY KEY, ${keys}, rival, due,
    existed, ${[...copyColumns(shape), ...listColumns(shape)].join(", ")},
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
  const head = (value: string): string => ofHead(model, "NEW.entity_id", value);
  const set = (assignments: string, where = "1"): string =>
    `UPDATE ${scratch} SET ${assignments} WHERE ${own} AND ${where}`;

  const byKey = model.key.map((column, index) => `r.${column.sql.text} = NEW.key_${index}`).join(" AND ");
  const present = `(SELECT ${rowState(shape, "r")} FROM ${model.table.sql.text} r
    WHERE ${byKey} AND ${keyTextOf(model.key, "r")} = NEW.entity_id AND ${covers(model, "r")})`;

  const noted = stateOf([
    ...shape.columns.map((column) => [column.name, column.codec.store(copied(shape, scratch, column))] as const),
    ...listColumns(shape).map((list, place) => [shape.links[place].name, list] as const),
  ]);

  // A version is written anew if it is of the same operation, or if a plain SQL client goes on to change links.
  const since = fromContext(`json_extract(since, '$.${stemOf(model.store)}')`);
  const continues = `v.changeset_id = ${CHANGESET} AND v.event IN ('create', 'update', 'softDelete', 'recover')
    AND coalesce(v.id > ${since}, NEW.due = ${DUE.links})`;
  const folded = `(SELECT folded FROM ${scratch} WHERE ${own})`;
  const unfolded = `(SELECT iif(v.event = 'create', NULL, ${merged(keys, "old_state", "v.previous")})
    FROM ${versions} v WHERE v.id = folded)`;

  const { tenant } = model.table;
  const insert = (values: Record<string, string>, whole: string, where: string): string => {
    const all = {
      entity_type: literal(model.entityType),
      entity_id: "NEW.entity_id",
      version: `coalesce(${head("v.version")}, 0) + 1`,
      changeset_id: CHANGESET,
      created_at: `max(${NOW}, coalesce(${head("v.created_at")}, ''))`,
      ...(tenant && { tenant_key: sqliteStateQueries.memberText(whole, tenant.name) }),
      ...values,
    };
    return `INSERT INTO ${versions} (${Object.keys(all).join(", ")})
      SELECT ${Object.values(all).join(", ")} FROM ${scratch} WHERE ${own} AND new_event IS NOT NULL AND ${where}`;
  };
  const state = "coalesce(new_state, old_state)";
  const annotations = ANNOTATIONS.map((name) => [name, fromContext(name)]);
  const patching = [
    set(`(patch, base) = (SELECT ${differing(keys, state, "v.state")}, v.version FROM ${versions} v
      WHERE ${ofRecord} AND v.version = ${head("coalesce(v.base_version, v.version)")}
        AND ${head("v.version")} + 1 - v.version < ${BASE_EVERY} AND NOT ${hasKeysBeyond("v.state", keys)})`),
    set("patch = NULL, base = NULL", `length(patch) * 2 > length(${state})`),
    ...(tenant ? [set("patch = NULL, base = NULL", sqliteStateQueries.has("patch", tenant.name))] : []),
  ];

  return [
    `SELECT RAISE(ABORT, 'This history has a later format. Upgrade typeorm-versioned.') WHERE ${head("v.format")} > ${FORMAT}`,
    set(
      `old_state = iif(existed, ${noted}, NULL), new_state = ${present}, folded = ${head(`iif(${continues}, v.id, NULL)`)}`,
    ),
    set(`old_state = ${unfolded}`, "folded IS NOT NULL"),
    `DELETE FROM ${versions} WHERE id = ${folded}`,
    `DELETE FROM ${versions} WHERE ${folded} IS NOT NULL
      AND id = ${head(`iif(v.event = 'baseline' AND v.changeset_id = ${CHANGESET}, v.id, NULL)`)}`,
    set(`old_values = ${differing(keys, "old_state", "new_state")}`, "old_state IS NOT NULL AND new_state IS NOT NULL"),
    set(`new_event = ${eventOf(model)}`),
    insert(
      { event: "'baseline'", state: "old_state" },
      "old_state",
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
      state,
      "1",
    ),
  ];
}

/**
 * The statements that record the usual update of the row `NEW` in one step, and take its note away: the record has a
 * history, none of it in this changeset, and keeps its key and its links. Any other is left to `recordingSteps()`.
 */
export function usualUpdateSteps(shape: Shape, recording: string): string[] {
  const { model } = shape;
  if (model.options.storage === "diff" || !automaticEvents(model).includes("update")) return [];
  const [scratch, versions, id] = [scratchTable(model), model.store.sql.text, keyTextOf(model.key, "NEW")];
  const lists = listColumns(shape).map((name) => `b.${name}`);
  const tenant = tenantStamp(shape, "r");
  const conditions = [
    `b.entity_id = ${id} AND b.existed AND NOT b.rival AND ${keyTextOf(model.key, "r")} = b.entity_id`,
    `${covers(model, "r")} AND ${changeEvent(shape, "b", "r")} = 'update' AND ${hasChanged(shape, "b", "r")}`,
    ...shape.links.map((link, place) => `${lists[place]} = ${presentList(link, "r")}`),
    `h.event <> 'delete' AND h.format <= ${FORMAT} AND h.changeset_id <> ${CHANGESET} AND ${recording}`,
  ];
  return [
    `INSERT INTO ${versions} (entity_type, entity_id, version, event, state, previous, changeset_id, created_at,
        ${ANNOTATIONS.join(", ")}${tenant.column})
      SELECT ${literal(model.entityType)}, b.entity_id, h.version + 1, 'update', ${rowState(shape, "r", lists)},
        ${replacedValues(shape, "b", "r")}, ${CHANGESET}, max(${NOW}, h.created_at), ${ANNOTATIONS.map((name) => `c.${name}`).join(", ")}${tenant.value}
      FROM ${scratch} b CROSS JOIN ${model.table.sql.text} r ON ${sameValues("r", model.key, "NEW")}
        CROSS JOIN ${versions} h ON h.id = ${ofHead(model, "b.entity_id", "v.id")} LEFT JOIN ${CONTEXT_TABLE} c
      WHERE ${conditions.join(" AND ")}`,
    `DELETE FROM ${scratch} WHERE entity_id = ${id} AND changes() > 0`,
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
