import type { State, StoredValue } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import type { Connection } from "../../base/sql/connection";
import { driverError } from "../../base/sql/driver-error";
import { isTreeBookkeeping } from "../../base/typeorm/metadata";
import type { Column } from "../../model/column";
import { classOf } from "../../model/hydrate";
import { type ForeignKey, keyText, type Table } from "../../model/table";
import { readByKeys } from "../../store/table-rows";
import { isComplete } from "./row-graph";

// `action` completes "Cannot …", such as "revert Post 7 to version 3".

const MOST_NAMED = 20;
const LONGEST_SHOWN = 80;

/** How the caller can give the named fields other values, as a clause. */
export type Remedy = (fields: string) => string;

export const passValues: Remedy = (fields) => `pass values: { ${fields} }`;

/** Refuses a new row that lacks a value which neither the database nor TypeORM supplies. */
export function checkRequired(table: Table, row: State, action: string, remedy = passValues): void {
  const missing = table.named(classOf(table, row).columns).filter(({ name, metadata: column, isComputed }) => {
    if ((row[name] ?? null) !== null || column.isNullable || isComputed || isTreeBookkeeping(column)) return false;
    const supplied = column.isGenerated || column.isVersion || column.isCreateDate || column.isUpdateDate;
    return row[name] === null || (!supplied && (column.default ?? null) === null);
  });
  if (missing.length === 0) return;
  const names = [...new Set(missing.map(fieldName))].join(", ");
  const advice = capitalized(remedy(names));
  throw new VersioningError(
    "MISSING_VALUE",
    `Cannot ${action}: ${names} must have a value, and there is none to take. ${advice}.`,
  );
}

/** Refuses `rows` that refer by `key` to a row which does not exist. `explain` is given its name, such as `Author 12`. */
export async function checkTargets(
  db: Connection,
  key: ForeignKey,
  rows: readonly State[],
  explain: (target: string, row: State) => string,
): Promise<void> {
  const [row] = await danglingRows(db, key, rows);
  if (!row) return;
  const target = `${key.parent.entityName} ${key.child.keyText(row, key.columns)}`;
  throw new VersioningError("MISSING_RELATION", explain(target, row));
}

/** Those of `rows` that refer by `key` to a row which does not exist. */
export async function danglingRows(db: Connection, key: ForeignKey, rows: readonly State[]): Promise<State[]> {
  const referring = rows.filter((row) => isComplete(row, key.columns));
  const targets = referring.map((row) => key.columns.map(({ name }) => row[name]));
  const absent = await absentTargets(db, key, targets);
  return referring.filter((row) => absent.has(key.child.keyText(row, key.columns)));
}

/** Whether the database refuses a row whose target is not there. */
export function isEnforced({ relation }: ForeignKey): boolean {
  return relation?.createForeignKeyConstraints !== false;
}

/** The field that holds a foreign key. */
export function referenceName({ relation, columns }: ForeignKey): string {
  return relation?.propertyPath ?? fieldName(columns[0]);
}

/** The key texts of those `targets` that no row of the foreign key's parent has. */
export async function absentTargets(db: Connection, key: ForeignKey, targets: StoredValue[][]): Promise<Set<string>> {
  const { parent, referenced: by } = key;
  const open = new Map(
    targets.map((parts) => [keyText(parts), Object.fromEntries(by.map(({ name }, index) => [name, parts[index]]))]),
  );
  const find = (keys: Iterable<State>): Promise<State[]> => readByKeys(db, parent, [...keys], { by, columns: by });
  const found = await find(open.values());
  if (found.length >= open.size) return new Set();
  for (const row of found) open.delete(parent.keyText(row, by));
  // Under a collation that ignores case, a row is found by another text than its own.
  if ((await find(open.values())).length > 0) {
    for (const [text, row] of open) if ((await find([row])).length > 0) open.delete(text);
  }
  return new Set(open.keys());
}

/** Writes `rows` to `table`, and turns a violated constraint into an error that names the field. */
export async function explainingConstraints<T>(
  table: Table,
  rows: readonly State[],
  action: string,
  write: () => Promise<T>,
  remedy = passValues,
): Promise<T> {
  try {
    return await write();
  } catch (cause) {
    const failure = table.dialect.failureOf(cause);
    const message = driverError(cause)?.message ?? "";
    if (failure === "unique") {
      const names = [...new Set(violatedKey(table, message).map(fieldName))].join(", ");
      const problem = `another ${table.entityName} has the same ${names}. Change that record, or ${remedy(names)}`;
      throw new VersioningError("UNIQUE_CONFLICT", `Cannot ${action}: ${problem}.`, { cause });
    }
    if (failure === "invalidValue") {
      const refused = refusedValues(table, rows, message);
      const values = refused.map(([column, value]) => `${fieldName(column)} = ${shown(value)}`).join(", ");
      const names = [...new Set(refused.map(([column]) => fieldName(column)))].join(", ");
      const problem = `the table of ${table.entityName} does not take ${refused.length > 1 ? "one of " : ""}${values} (${message})`;
      throw new VersioningError("SCHEMA_MISMATCH", `Cannot ${action}: ${problem}. ${capitalized(remedy(names))}.`, {
        cause,
      });
    }
    const code = failure === "foreignKey" ? "MISSING_RELATION" : failure === "notNull" ? "MISSING_VALUE" : undefined;
    throw code ? new VersioningError(code, `Cannot ${action}: ${message}. Pass other "values".`, { cause }) : cause;
  }
}

/** The values that a database's message may be about. It names a column, a value, a check, or none of them. */
function refusedValues(table: Table, rows: readonly State[], message: string): [Column, StoredValue][] {
  const checks = table.mappings.flatMap((each) => each.checks).filter(({ name }) => message.includes(name));
  const words = new Set([message, ...checks.map(({ expression }) => expression)].join(" ").split(/\W+/));
  const all = table.columns.flatMap((column) => {
    const values = new Set(rows.map((row) => row[column.name] ?? null));
    return [...values].flatMap((value): [Column, StoredValue][] => (value === null ? [] : [[column, value]]));
  });
  const clues: ((column: Column, value: StoredValue) => unknown)[] = [
    (column, value) => column.problemWith(value),
    (_column, value) => message.includes(`"${keyText([value])}"`),
    (column) => words.has(column.name),
  ];
  const narrowed = clues.reduce((left, clue) => {
    const matching = left.filter((each) => clue(...each));
    return matching.length > 0 ? matching : left;
  }, all);
  return narrowed.slice(0, MOST_NAMED);
}

/** A stored value for a message. */
export function shown(value: StoredValue): string {
  const text = JSON.stringify(value);
  return text.length > LONGEST_SHOWN ? `${text.slice(0, LONGEST_SHOWN)}…` : text;
}

function capitalized(clause: string): string {
  return clause.replace(/^./, (letter) => letter.toUpperCase());
}

/** Databases name either the constraint or its columns. */
function violatedKey(table: Table, message: string): Column[] {
  const constraints = table.mappings.flatMap((each) => [...each.uniques, ...each.indices]);
  const named = constraints.find(
    ({ name }) => name && [`"${name}"`, `${name}'`].some((text) => message.includes(text)),
  );
  if (named) return table.named(named.columns);
  const listed = table.columns.filter(({ name }) => `${message},`.includes(`${table.metadata.tableName}.${name},`));
  if (listed.length > 0) return listed;
  return /PK_|pkey|PRIMARY/.test(message) ? table.primary : table.uniqueKeys.flat();
}

export function fieldName({ metadata }: Column): string {
  return metadata.isVirtual && metadata.relationMetadata
    ? metadata.relationMetadata.propertyPath
    : metadata.propertyPath;
}
