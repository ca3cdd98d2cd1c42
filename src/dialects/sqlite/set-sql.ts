import { FORMAT, MAX_KEY_LENGTH } from "../../../entities/version-schema";
import { raw, type Sql, sql } from "../../base/sql/sql";
import type { Model } from "../../model/model";
import type { VersionStamp } from "../../model/set-recorder";
import { wholeShape } from "../../model/shape";
import { MAX_STATE_LENGTH } from "../../model/version-store";
import { Rendered } from "../shared/rendered";
import { changeEvent, copyColumns, hasChanged, replacedValues } from "./copies";
import { literal, NOW } from "./syntax";
import { keyTextOf, ofHead, rowState, tenantStamp } from "./triggers/state-sql";

// What src/capture/record/recorder.ts does to a new row, and to updated rows that have a history. `t` is a row as it is,
// and `b` a copy of it from before the write.

export interface SetSql {
  /** Fails on NOT NULL where a key or a state is too long, or the history has a later format. */
  recordInserted(rowid: string, stamp: VersionStamp): Sql;
  /** The same, for rows whose key is one integer. */
  recordNew(keys: readonly number[], stamp: VersionStamp): Sql;
  createCopies: Sql;
  /** Copies the rows that match, each with the number and the time of its latest version. */
  copy(where: Sql): Sql;
  /** The condition that a row was copied. It holds for none if one needs a baseline, or has a later format. */
  isCopied: Sql;
  /** Fails on NOT NULL where a state is too long. */
  recordUpdated(stamp: VersionStamp): Sql;
  clearCopies: Sql;
}

const COLUMNS = "entity_type, entity_id, version, event, state, previous, created_at";
const STAMP = "changeset_id, actor_type, actor_id, comment, metadata, label";
const STAMP_VALUES = "?, ?, ?, ?, ?, ?";
const CHECKED_STATE = `iif(length(state) > ${MAX_STATE_LENGTH}, NULL, state)`;
/** Keeps a subquery from being merged into its query, which would build a state once for each use. */
const ONCE = "LIMIT -1 OFFSET 0";

const byModel = new WeakMap<Model, SetSql>();

export function setSqlOf(model: Model): SetSql {
  if (!byModel.has(model)) byModel.set(model, build(model));
  return byModel.get(model)!;
}

function build(model: Model): SetSql {
  const { columns, key } = model;
  const table = model.table.sql.text;
  // It stays, since creating or dropping a table has every statement compiled anew. Without a rowid of its own, filling
  // it leaves last_insert_rowid() alone.
  const copies = `temp.versioning_copies_${columns.length}`;
  const names = copyColumns(wholeShape(model));
  const values = columns.map((column, place) => `${column.sql.text} AS ${names[place]}`);
  const beforeWhere = raw(`INSERT INTO ${copies}
    SELECT m.place, m.entity, iif(h.event <> 'delete' AND h.format <= ${FORMAT}, h.version, NULL), h.created_at,
      ${names.map((name) => `m.${name}`).join(", ")}
    FROM (SELECT _rowid_ AS place, ${keyTextOf(key, table)} AS entity, ${values.join(", ")} FROM ${table} WHERE `);
  const afterWhere = raw(
    ` ${ONCE}) m LEFT JOIN ${model.store.sql.text} h ON h.id = ${ofHead(model, "m.entity", "v.id")}`,
  );
  // Built once: a new string of this length takes longer to find among prepared statements than to run.
  const [inserted, added, updated] = [insertedText(model), newText(model), updatedText(model, copies)];
  const rowReads = model.table.tenant ? 5 : 4;

  return {
    recordInserted: (rowid, stamp) =>
      new Rendered(inserted, [...Array<string>(rowReads).fill(rowid), ...valuesOf(stamp)]),
    recordNew: (keys, stamp) => new Rendered(added, [...valuesOf(stamp), JSON.stringify(keys)]),
    createCopies: raw(
      `CREATE TABLE IF NOT EXISTS ${copies} (place INTEGER PRIMARY KEY, entity, number, time, ${names.join(", ")}) WITHOUT ROWID`,
    ),
    copy: (where) => sql`${beforeWhere}${where}${afterWhere}`,
    isCopied: raw(
      `_rowid_ IN (SELECT place FROM ${copies}) AND NOT EXISTS (SELECT 1 FROM ${copies} WHERE number IS NULL)`,
    ),
    recordUpdated: (stamp) => new Rendered(updated, valuesOf(stamp)),
    clearCopies: raw(`DELETE FROM ${copies}`),
  };
}

// VALUES, because an INSERT … SELECT that reads its own table is run through a temporary one.
function insertedText(model: Model): string {
  const id = keyTextOf(model.key, "t");
  const ofRow = (value: string): string => `(SELECT ${value} FROM ${model.table.sql.text} t WHERE t._rowid_ = ?)`;
  const within = (value: string, most: number): string =>
    `(SELECT value FROM (SELECT ${ofRow(value)} AS value ${ONCE}) WHERE length(CAST(value AS BLOB)) <= ${most})`;
  const { number, time } = nextOf(model, id);
  const { tenant } = model.table;
  return `INSERT INTO ${model.store.sql.text} (${columnsOf(model)}) VALUES (${literal(model.entityType)},
    ${within(id, MAX_KEY_LENGTH)}, ${ofRow(number)}, 'create', ${within(rowState(wholeShape(model), "t"), MAX_STATE_LENGTH)}, NULL,
    ${ofRow(time)}${tenant ? `, ${ofRow(keyTextOf([tenant], "t"))}` : ""}, ${STAMP_VALUES})`;
}

function newText(model: Model): string {
  const { number, time } = nextOf(model, "n.entity");
  const tenant = tenantOf(model);
  return `INSERT INTO ${model.store.sql.text} (${columnsOf(model)})
    SELECT ${literal(model.entityType)}, entity, ${number}, 'create', ${CHECKED_STATE}, NULL, ${time}${tenant.outer}, ${STAMP_VALUES}
    FROM (
      SELECT ${keyTextOf(model.key, "t")} AS entity, ${rowState(wholeShape(model), "t")} AS state${tenant.inner}
      FROM ${model.table.sql.text} t WHERE t.${model.key[0].sql.text} IN (SELECT value FROM json_each(?)) ${ONCE}) n`;
}

/** The number and the time of a record's next version. The time is NULL if its history has a later format. */
function nextOf(model: Model, id: string): { number: string; time: string } {
  const number = `coalesce(${ofHead(model, id, "v.version")}, 0) + 1`;
  const notBefore = ofHead(model, id, `iif(v.format > ${FORMAT}, 'later format', v.created_at)`);
  const time = `max(${NOW}, nullif(coalesce(${notBefore}, ''), 'later format'))`;
  return { number, time };
}

function updatedText(model: Model, copies: string): string {
  const [shape, tenant] = [wholeShape(model), tenantOf(model)];
  return `INSERT INTO ${model.store.sql.text} (${columnsOf(model)})
    SELECT ${literal(model.entityType)}, entity, number + 1, event, ${CHECKED_STATE},
      previous, max(${NOW}, time)${tenant.outer}, ${STAMP_VALUES}
    FROM (
      SELECT b.entity, b.number, b.time, ${changeEvent(shape, "b", "t")} AS event, ${rowState(shape, "t")} AS state,
        ${replacedValues(shape, "b", "t")} AS previous${tenant.inner}
      FROM ${copies} b CROSS JOIN ${model.table.sql.text} t ON t._rowid_ = b.place
      WHERE ${hasChanged(shape, "b", "t")} ${ONCE})`;
}

function columnsOf(model: Model): string {
  return `${COLUMNS}${tenantStamp(wholeShape(model), "t").column}, ${STAMP}`;
}

/** What to append to a subquery's columns, and to those of its query, for the tenant of the row `t`. */
function tenantOf(model: Model): { inner: string; outer: string } {
  const { value } = tenantStamp(wholeShape(model), "t");
  return value ? { inner: `${value} AS tenant`, outer: ", tenant" } : { inner: "", outer: "" };
}

function valuesOf({ changesetId, actor, comment, metadata, label }: VersionStamp): unknown[] {
  return [changesetId, actor?.type, actor?.id, comment, metadata && JSON.stringify(metadata), label].map(
    (value) => value ?? null,
  );
}
