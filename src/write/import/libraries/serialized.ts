import type { State, StoredValue } from "../../../../entities/state";
import type { TimeZone } from "../../../base/time-zone";
import type { ColumnMetadata } from "../../../base/typeorm/metadata";
import type { Column } from "../../../model/column";
import { instantOf, isObject } from "../incoming";
import type { Setting } from "./library";

// Rails and Laravel write a row's columns as JSON, each in its own way.

const TEXT_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** A JSON object, and the same with its long numbers as text, which keeps their digits. */
export interface Serialized {
  plain: Record<string, unknown>;
  exact: Record<string, unknown>;
}

export function serialized(text: string | null | undefined): Serialized | undefined {
  try {
    const plain: unknown = JSON.parse(text ?? "");
    const quoted = text!.replace(TEXT_OR_NUMBER, (found) => (/^[-\d.]{16,}$/.test(found) ? `"${found}"` : found));
    return isObject(plain) ? { plain, exact: JSON.parse(quoted) as Serialized["exact"] } : undefined;
  } catch {
    return undefined;
  }
}

/** The stored form of the columns that it has. `pick` takes a column's value out of its member. */
export function storedRow(
  { plain, exact }: Serialized,
  { model, zone }: Setting,
  pick: (member: unknown, column: Column) => unknown = (member) => member,
): State {
  const row: State = {};
  for (const column of model.table.columns.filter(({ name }) => Object.hasOwn(plain, name))) {
    const value = pick((isJson(column) ? plain : exact)[column.name], column);
    if (value !== undefined) row[column.name] = value === null ? null : stored(column, value, zone);
  }
  return row;
}

export function isJson({ metadata }: Column): boolean {
  return /json/.test(String(metadata.type));
}

/** A value that the column's type does not take stays as it is, as one from before a change of type does. */
function stored(column: Column, value: unknown, zone: TimeZone): StoredValue {
  const untransformed = Object.create(column.metadata, { transformer: { value: undefined } }) as ColumnMetadata;
  const fitted = (given: StoredValue): StoredValue => column.fit(given) ?? given;
  if (isJson(column)) return fitted(JSON.stringify(value));
  if (typeof value === "object")
    return Array.isArray(value) && column.metadata.isArray
      ? column.encode(value, untransformed)
      : JSON.stringify(value);
  const time = typeof value === "string" && /^(timestamp|datetime)/.test(column.type) && timeOf(value, zone);
  if (!time)
    return fitted(typeof value === "boolean" && column.type !== "boolean" ? Number(value) : (value as StoredValue));
  // A column without a zone held what the application's clock showed.
  const holdsInstants = column.type === "timestamp" || column.type === "timestamp with time zone";
  return holdsInstants
    ? column.encode(time, untransformed)
    : fitted(zone.readingAt(time).toISOString().slice(0, -1).replace("T", " "));
}

/** A time with its zone, or else one in `zone`. Of an hour that the clocks repeat, the first not before `earliest`. */
export function timeOf(text: string, zone: TimeZone, earliest?: Date): Date | undefined {
  const reading = instantOf(`${text}Z`);
  if (!reading) return instantOf(text);
  const instants = zone.instantsOf(reading.getTime());
  return instants.find((each) => !earliest || each >= earliest) ?? instants.at(-1);
}
