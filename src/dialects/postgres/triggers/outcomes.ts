import type { Link } from "../../../model/link";
import { type Shape, stemOf } from "../../../model/shape";
import { completeState, ofRecord } from "../recording";
import { alteredList, columnsState, entryOf, keyTextOf, qualified, rowState, sameValues } from "../state-sql";
import { literal, state } from "../syntax";

// Queries for the outcomes of a statement, from its transition tables: `entity_id`, `before` and `after`.

export type Verb = "insert" | "update" | "delete" | "truncate";

export const OLD_ROWS = "versioning_old";
export const NEW_ROWS = "versioning_new";

/**
 * A deleted owner and its links are reported by two triggers, in either order. If the links come first, they wait in
 * this setting, by the key that they refer to.
 */
export function orphansSetting({ junction }: Link): string {
  return `typeorm_versioned.${stemOf(junction)}`;
}

export function rowOutcomes(shape: Shape, verb: Verb): string {
  const { model } = shape;
  const withOrphans = (link: Link, list: string): string => {
    const key = keyTextOf(link.owner.referenced, columnsState(link.owner.referenced, "r"));
    const waiting = `orphans_${shape.links.indexOf(link)}`;
    return `CASE WHEN ${waiting} IS NULL THEN ${list} ELSE ${alteredList(link, list, "NULL", `${waiting} -> ${key}`)} END`;
  };
  const states = (rows: string, more = ""): string =>
    `SELECT ${rowState(shape, "r", rows === OLD_ROWS ? withOrphans : undefined)} AS state${more} FROM ${rows} r`;
  const id = keyTextOf(model.key, "state");
  const covered = covers(shape, "state");
  if (verb !== "update") {
    const rows = { insert: NEW_ROWS, delete: OLD_ROWS, truncate: model.table.sql.text }[verb];
    const [before, after] = verb === "insert" ? ["NULL::jsonb", "state"] : ["state", "NULL::jsonb"];
    return `(SELECT ${id} AS entity_id, ${before} AS before, ${after} AS after FROM (${states(rows)} OFFSET 0) s WHERE ${covered})`;
  }
  // Keys may change, and foreign keys may update a row twice, so each record's states are put in the order they arose.
  // No join: its plan, kept from a statement of one row, would be quadratic.
  return `(SELECT entity_id, CASE WHEN min(place) % 2 = 0 THEN (array_agg(state))[1] END AS before,
      CASE WHEN max(place) % 2 = 1 THEN (array_agg(state))[count(*)] END AS after
    FROM (
      SELECT ${id} COLLATE "C" AS entity_id, state, place FROM (
        ${states(OLD_ROWS, ", 2 * row_number() OVER () AS place")}
        UNION ALL ${states(NEW_ROWS, ", 2 * row_number() OVER () + 1")}
      ) s WHERE ${covered} ORDER BY 1, place
    ) s GROUP BY entity_id)`;
}

/** The state that the record of the outcome `alias` has now; NULL if it has no row. */
export function presentState(shape: Shape, alias: string): string {
  const { table, key } = shape.model;
  const values = key.map(({ codec }) => codec.extract(`coalesce(${alias}.after, ${alias}.before)`));
  return `(SELECT state FROM (
      SELECT ${rowState(shape, "r")} AS state FROM ${table.sql.text} r WHERE ${sameValues(qualified("r", key), values)} OFFSET 0
    ) s WHERE ${keyTextOf(key, "state")} = ${alias}.entity_id AND ${covers(shape, "state")})`;
}

/** Locks the owners of the changed links, always in the same order. */
export function lockOwners(link: Link, verb: Verb): string {
  const { parent, referenced } = link.owner;
  return `PERFORM FROM (SELECT * FROM ${linkChanges(link, verb)} d ORDER BY ${ownerKeys(link).join(", ")}) d, LATERAL (
    SELECT FROM ${parent.sql.text} r WHERE ${sameValues(qualified("r", referenced), ownerKeys(link))} FOR NO KEY UPDATE) r`;
}

export function linkOutcomes(shape: Shape, link: Link, verb: Verb): string {
  const { model } = shape;
  const { referenced } = link.owner;
  const withList = (of: string, list: string): string => `${of} || ${state([[link.name, list]])}`;
  const formerly = (of: string): string =>
    withList(of, alteredList(link, `${of} -> ${literal(link.name)}`, "d.added", "d.removed"));
  // A TRUNCATE is recorded before it happens, when the rows of an owner that it takes too are still there.
  const [before, after] =
    verb === "truncate" ? ["state", withList("state", "'[]'::jsonb")] : [formerly("state"), "state"];
  const present = `SELECT ${keyTextOf(model.key, "state")} AS entity_id, ${before} AS before, ${after} AS after
    FROM ${linkChanges(link, verb)} d, LATERAL (
      SELECT ${rowState(shape, "r")} AS state FROM ${model.table.sql.text} r
      WHERE ${sameValues(qualified("r", referenced), ownerKeys(link))} OFFSET 0
    ) s WHERE ${covers(shape, "state")}`;
  if (verb === "insert") return `(${present})`;
  if (verb === "truncate") return `(${present} AND NOT EXISTS ${deletionOf(shape, link)})`;
  return `(${present} UNION ALL SELECT gone.entity_id, ${formerly("gone.state")}, NULL
    FROM ${orphaned(link, verb)} d, LATERAL ${deletionOf(shape, link)} gone)`;
}

/** A query for the new value of `orphansSetting`. */
export function waitingOrphans(shape: Shape, link: Link, verb: Verb, waiting: string): string {
  return `SELECT coalesce(${waiting}, '{}') || jsonb_object_agg(d.owner, d.removed || coalesce(${waiting} -> d.owner, '[]'))
    FROM ${orphaned(link, verb)} d WHERE NOT EXISTS ${deletionOf(shape, link)}`;
}

/** A query for the changed links whose owner has no visible row, and was not deleted in this changeset. */
export function linksWithoutOwner(shape: Shape, link: Link, verb: Verb): string {
  const { parent, referenced } = link.owner;
  return `SELECT FROM ${linkChanges(link, verb)} d WHERE NOT EXISTS ${deletionOf(shape, link)} AND NOT EXISTS (
    SELECT FROM ${parent.sql.text} r WHERE ${sameValues(qualified("r", referenced), ownerKeys(link))})`;
}

/** A query for the rows that own the changed links. */
export function changedOwners(link: Link, verb: Verb): string {
  const { parent, referenced } = link.owner;
  return `(SELECT r.* FROM ${linkChanges(link, verb)} d
    JOIN ${parent.sql.text} r ON ${sameValues(qualified("r", referenced), ownerKeys(link))})`;
}

function ownerKeys({ owner }: Link): string[] {
  return owner.columns.map((_, index) => `d.key_${index}`);
}

/** For each owner: its key as `key_0`… and as the text `owner`, and the entries that were `added` and `removed`. */
function linkChanges(link: Link, verb: Verb): string {
  const { columns } = link.owner;
  const keys = columns.map((_, index) => `key_${index}`).join(", ");
  const rows = (from: string, added: boolean): string =>
    `SELECT ${qualified("r", columns).join(", ")}, ${keyTextOf(columns, columnsState(columns, "r"))}, ` +
    `${entryOf(link, "r")}, ${added} FROM ${from} r`;
  const sources = {
    insert: [rows(NEW_ROWS, true)],
    update: [rows(OLD_ROWS, false), rows(NEW_ROWS, true)],
    delete: [rows(OLD_ROWS, false)],
    truncate: [rows(link.junction.sql.text, false)],
  }[verb];
  return `(SELECT ${keys}, min(owner) AS owner, jsonb_agg(entry) FILTER (WHERE added) AS added,
      jsonb_agg(entry) FILTER (WHERE NOT added) AS removed
    FROM (${sources.join(" UNION ALL ")}) changed(${keys}, owner, entry, added) GROUP BY ${keys})`;
}

/** The changes of links whose owner has no row. */
function orphaned(link: Link, verb: Verb): string {
  const { parent, referenced } = link.owner;
  return `(SELECT * FROM ${linkChanges(link, verb)} d WHERE d.removed IS NOT NULL AND NOT EXISTS (
    SELECT FROM ${parent.sql.text} r WHERE ${sameValues(qualified("r", referenced), ownerKeys(link))} OFFSET 0) OFFSET 0)`;
}

/** A query for the latest version of the owner of `d`, if that is a deletion in this changeset. */
function deletionOf({ model }: Shape, { owner: { referenced } }: Link): string {
  const versions = model.store.sql.text;
  const deletion = "v.event = 'delete' AND v.changeset_id = changeset";
  const sameKey =
    referenced.length === model.key.length && referenced.every((each, index) => each === model.key[index]);
  const id = sameKey
    ? "d.owner"
    : `(SELECT jsonb_object_agg(${keyTextOf(referenced, completeState(model, "v"))}, v.entity_id) FROM ${versions} v
        WHERE v.entity_type = ${literal(model.entityType)} AND ${deletion}) ->> d.owner`;
  return `(SELECT v.entity_id, ${completeState(model, "v")} AS state FROM (
      SELECT * FROM ${versions} v WHERE ${ofRecord(model, "v", id)} AND v.version > 0 ORDER BY v.version DESC LIMIT 1
    ) v WHERE ${deletion} OFFSET 0)`;
}

function covers({ model }: Shape, of: string): string {
  if (!model.classes) return "true";
  const { databaseName } = model.metadata.discriminatorColumn!;
  return `${of} ->> ${literal(databaseName)} IN (${model.classes.map(literal).join(", ")})`;
}
