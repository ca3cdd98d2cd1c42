import { inspect } from "node:util";
import { InstanceChecker } from "typeorm";
import type { State, StoredValue } from "../../entities/state";
import { VersioningError } from "../base/errors";
import { join, type Sql, sql } from "../base/sql/sql";
import type { ColumnMetadata } from "../base/typeorm/metadata";
import type { Column } from "./column";
import { keyValues } from "./dehydrate";
import { kindOf, OTHER, TIME_OF_DAY, TIMESTAMP, UUID, WHOLE_NUMBER } from "./key-values";
import { keyText, type Table } from "./table";

// Drivers and databases are lenient: `true` and "1abc" would both find row 1. So a caller's key is checked here.

/** A key that a caller gave, in stored form. The row may still spell it differently. */
export interface GivenKey {
  row: State;
  /** By column, the first and the last stored time that a part stands for. A Date covers a whole millisecond. */
  times: Map<Column, [first: string, last: string]>;
}

/** The error for a key that is no value of its columns. */
export class MalformedKey extends VersioningError {
  /** The `entityId` that it would have had under another column type. */
  readonly text: string | undefined;

  constructor(message: string, values: unknown[]) {
    super("INVALID_ARGUMENT", message);
    const isText = (value: unknown): boolean =>
      typeof value === "string" ? !value.includes("\0") : Number.isSafeInteger(value);
    this.text = values.every(isText) ? keyText(values as string[]) : undefined;
  }
}

export function givenKey(table: Table, columns: readonly Column[], key: unknown): GivenKey {
  const values = keyValues(table, columns, key);
  const given: GivenKey = { row: {}, times: new Map() };
  columns.forEach((column, index) => {
    const kind = kindOf(column);
    const value = InstanceChecker.isFindOperator(values[index])
      ? undefined
      : kind.read(transformed(column, values[index]));
    const untransformed = Object.create(column.metadata, { transformer: { value: undefined } }) as ColumnMetadata;
    const stored = value === undefined ? null : column.encode(value, untransformed);
    if (stored === null || !isHeld(column, value, stored)) {
      const shown = shownValue(values[index]);
      const problem = `${table.entityName} has no key ${shown}: its ${column.metadata.propertyPath} is ${kind.name}.`;
      throw new MalformedKey(problem, values);
    }
    const times = kind === TIMESTAMP ? timesOf(column, value, stored) : undefined;
    if (times) given.times.set(column, times);
    given.row[column.name] = times && Number(microsecondsOf(value)) > 0 ? times[0] : stored;
  });
  return given;
}

/** The condition that `columns`, as `valueOf` gives them, hold this key by the database's own comparison. */
export function matchesKey(
  columns: readonly Column[],
  { row, times }: GivenKey,
  valueOf: (column: Column) => Sql,
): Sql {
  const tests = columns.map((column) => {
    const [first, last] = times.get(column)?.map((time) => column.bind(time)) ?? [];
    return first
      ? sql`${valueOf(column)} BETWEEN ${first} AND ${last}`
      : sql`${valueOf(column)} = ${column.bind(row[column.name])}`;
  });
  return join(tests, " AND ");
}

/** False for a stored key from before its column got another type. No row has it, though one may compare equal. */
export function suitsColumns(columns: readonly Column[], row: State): boolean {
  return columns.every((column) => {
    const kind = kindOf(column);
    return (kind !== WHOLE_NUMBER && kind !== UUID) || kind.read(row[column.name]) !== undefined;
  });
}

/** Whether the database can compare its column with this value without failing, rounding it or wrapping it around. */
function isHeld(column: Column, value: unknown, stored: StoredValue): boolean {
  const kind = kindOf(column);
  if (kind === WHOLE_NUMBER) {
    return keyText([stored]) === String(value) && (column.type !== "bigint" || !column.problemWith(stored));
  }
  // The text of these has forms that only the dialect knows.
  return !(typeof value === "string" && (kind === OTHER || kind === TIME_OF_DAY)) || column.fit(stored) !== undefined;
}

function shownValue(value: unknown): string {
  if (InstanceChecker.isFindOperator(value)) return "that is a FindOperator";
  return typeof value === "string"
    ? JSON.stringify(value.slice(0, 80))
    : inspect(value, { depth: 0, breakLength: Infinity });
}

function transformed({ metadata }: Column, value: unknown): unknown {
  return [metadata.transformer ?? []].flat().reduce((each, transformer): unknown => transformer.to(each), value);
}

/** The fourth to sixth digit of the fraction of a time that is given as text with more than three. */
export function microsecondsOf(value: unknown): string | undefined {
  return typeof value === "string" ? /:\d\d\.\d{3}(\d{1,3})/.exec(value)?.[1].padEnd(3, "0") : undefined;
}

function timesOf({ metadata }: Column, value: unknown, stored: StoredValue): [string, string] | undefined {
  const [, seconds, fraction = "", zone] = /^(.*:\d\d:\d\d)(?:\.(\d+))?(Z?)$/.exec(keyText([stored])) ?? [];
  if (seconds === undefined) return undefined;
  const [milliseconds, given] = [fraction.padEnd(3, "0").slice(0, 3), microsecondsOf(value)];
  // SQLite compares times as text, in which the form without trailing zeros comes first.
  const first = `.${milliseconds}${given ?? ""}`.replace(/\.?0*$/, "");
  const last = `.${milliseconds}${given ?? "9".repeat(Math.max((metadata.precision ?? 6) - 3, 0))}`;
  return [seconds + first + zone, seconds + last + zone];
}
