import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import type { Connection } from "../../base/sql/connection";
import { ALL_ROWS, raw, type Sql, sql } from "../../base/sql/sql";
import type { Column } from "../../model/column";
import { type GivenKey, matchesKey } from "../../model/given-key";
import { JSON_VALUE, kindOf } from "../../model/key-values";
import type { Model } from "../../model/model";
import { keyText, type Table } from "../../model/table";
import { versionsOf } from "../../store/numbers";
import { readRows } from "../../store/table-rows";

// History compares keys as text. A table may ignore case or trailing spaces, reformat JSON, or hold microseconds that
// a Date has lost, so only the database can say which row a key names.

/** Whether `givenKey()` already gives the only spelling that this key can have. */
export function hasOneSpelling(columns: readonly Column[]): boolean {
  return columns.every(({ isInteger, type }) => isInteger || type === "uuid");
}

/** The `entityId` as the record's row spells it or, for a deleted record, as its history does. */
export async function storedKey(db: Connection, model: Model, given: GivenKey): Promise<string> {
  const text = model.idOf(given.row);
  if (hasOneSpelling(model.key)) return text;
  const row = await rowKey(db, model.table, given);
  if (row) return model.idOf(row);
  return (await keyInHistory(db, model, text)) ?? (await otherSpelling(db, model, given)) ?? text;
}

/** The key columns of the row that a key names. */
export async function rowKey(db: Connection, table: Table, given: GivenKey): Promise<State | undefined> {
  const columns = table.recordKey;
  const where = matchesKey(columns, given, (column) => column.sql);
  const rows = await readRows(db, table, where, { columns, suffix: raw(" LIMIT 2") });
  if (rows.length < 2) return rows[0];
  throw ambiguous(
    table,
    rows.map((row) => table.keyText(row, columns)),
  );
}

/** The `entityId` of the history that has this text as its key. On MySQL the two may differ in trailing spaces. */
export async function keyInHistory(db: Connection, model: Model, text: string): Promise<string | undefined> {
  const { store, entityType } = model;
  const [row] = await db.rows<{ entity_id: string }>(sql`SELECT entity_id FROM ${store.sql}${store.access.byRecord}
    WHERE entity_type = ${entityType} AND entity_id = ${text} ORDER BY version DESC LIMIT 1`);
  return row?.entity_id;
}

/**
 * SQL for the `entityId`, where the database cannot be asked first. Only times and JSON, which an entity never holds as
 * they are stored, are looked up. A key that names several records gives none.
 */
export function storedKeySql(model: Model, given: GivenKey): Sql {
  const text = model.idOf(given.row);
  const isRespelt = model.key.some((column) => given.times.has(column) || kindOf(column) === JSON_VALUE);
  const matching = isRespelt && matchingStates(model, given);
  if (!matching) return sql`${text}`;
  const exact = sql`SELECT k.entity_id ${versionsOf(model, sql`${text}`)} LIMIT 1`;
  return sql`COALESCE((${exact}), (SELECT MIN(past.entity_id) ${matching} HAVING COUNT(DISTINCT past.entity_id) = 1))`;
}

/** FROM and WHERE for the full states, of which each history has one, whose key is equal by the table's comparison. */
function matchingStates(model: Model, given: GivenKey): Sql | undefined {
  const { store, entityType, key } = model;
  const candidates = candidatesFor(model, given);
  if (!candidates) return undefined;
  return sql`FROM (
      SELECT k.entity_id, k.state FROM ${store.sql} k${store.access.byRecord}
      WHERE k.entity_type = ${entityType} AND ${candidates} AND k.version > 0
        AND k.base_version IS NULL${raw(store.dialect.states.fence)}
    ) past WHERE ${matchesKey(key, given, (column) => raw(column.extract("past.state")))}`;
}

async function otherSpelling(db: Connection, model: Model, given: GivenKey): Promise<string | undefined> {
  const { table } = model;
  const matching = matchingStates(model, given);
  if (!matching) return undefined;
  const rows = await db.rows<{ entity_id: string }>(sql`SELECT DISTINCT past.entity_id ${matching} LIMIT 2`);
  if (rows.length < 2) return rows[0]?.entity_id;
  throw ambiguous(
    table,
    rows.map((row) => row.entity_id),
  );
}

/** What the index can tell of the `entity_id` of another spelling; `undefined` if there can be none. */
function candidatesFor({ key, table }: Model, { row }: GivenKey): Sql | undefined {
  const texts = key.map(({ name }) => keyText([row[name]]));
  const loose = key.findIndex((column) => !table.dialect.states.comparesAsText(column));
  if (loose === 0) return ALL_ROWS;
  if (loose > 0) {
    const prefix = JSON.stringify(texts.slice(0, loose)).slice(0, -1);
    // A comma follows the prefix, and the hyphen comes right after the comma.
    return sql`k.entity_id > ${`${prefix},`} AND k.entity_id < ${`${prefix}-`}`;
  }
  // Generated UUIDs that are stored as text are in lower case.
  const lower = texts.map((text, at) => (key[at].metadata.generationStrategy === "uuid" ? text.toLowerCase() : text));
  return keyText(lower) === keyText(texts) ? undefined : sql`k.entity_id = ${keyText(lower)}`;
}

function ambiguous({ entityName }: Table, keys: string[]): VersioningError {
  return new VersioningError(
    "INVALID_ARGUMENT",
    `This key names more than one ${entityName}: ${keys.join(" and ")}. Give it as that record spells it, ` +
      `a time as text with six digits after the point, or name the record by one of its versions.`,
  );
}
