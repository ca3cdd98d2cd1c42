import { types } from "node:util";
import { type DataSource, EntitySchema, type EntitySchemaColumnOptions } from "typeorm";
import type { DatabaseKind } from "../support/database-kinds";

/** A column and what to put in it: values as an entity holds them, or functions that give SQL. */
export interface ColumnCase {
  name: string;
  options: EntitySchemaColumnOptions;
  samples: unknown[];
}

export type Row = Record<string, any>;

/** One case for each of the comma-separated `types`. Options tell apart several cases of one type. */
export function cases(types: string, samples: unknown[], options: Record<string, unknown> = {}): ColumnCase[] {
  const details = Object.entries(options).map(([key, value]) => (typeof value === "object" ? key : `${key} ${value}`));
  return types
    .split(", ")
    .map((type) => ({
      name: [type, ...details].join(" ").replace(/\W/g, "_").toLowerCase(),
      options: { type: CONSTRUCTORS[type] ?? type, nullable: true, ...options } as EntitySchemaColumnOptions,
      samples,
    }))
    .map((each) => (typeof each.options.type === "function" ? { ...each, name: `js_${each.name}` } : each));
}

const CONSTRUCTORS: Record<string, unknown> = { String, Number, Boolean, Date };

/** Values that no JavaScript value would give. */
export const literals = (...texts: string[]) => texts.map((text) => () => text);

export const TEXTS = [
  "",
  "null",
  `"a" 'b' \\c \\\\ \\u0041 $1 ? :name`,
  "ü😀\u2028\n\r\t\u0001\u007f ",
  "007",
  '{"a":1}',
];
/** MySQL's JSON parser misreads the last. */
export const DOUBLES = [
  0.1 + 0.2,
  -1.7976931348623157e308,
  2.2250738585072014e-308,
  1e21,
  123456789.125,
  0,
  -0.9265071983945639,
];
export const JSONS = [{ b: [1, null, { "": 'ü😀\\"' }], a: 1.5 }, [], "text", "123", 0, false];
export const DAYS = ["2024-02-29", "1000-01-01", "9999-12-31", "1969-12-31"];
/** The second and third fall in the hours that New York skips and repeats. */
export const INSTANTS = [
  "2024-02-29T23:59:59.999Z",
  "2024-03-10T02:30:00Z",
  "2024-11-03T06:30:00.120Z",
  "1971-01-01T00:00:00Z",
].map((text) => new Date(text));
export const BYTES = [
  Buffer.from([0xff, 0]),
  Buffer.alloc(0),
  Buffer.from([...Array(255).keys()]),
  Buffer.from("null"),
];

export const COMMON_CASES = [
  ...cases("String", TEXTS),
  ...cases("Number", [0, -2147483648, 2147483647]),
  ...cases("Boolean", [true, false]),
  ...cases("Date", INSTANTS),
  ...cases("simple-array", [["a", "b c", "ü"], [], ["", ""]]),
  ...cases("simple-json", [...JSONS, ...literals("'null'")]),
  ...cases("simple-enum", ["b", "a"], { enum: ["b", "a"] }),
  ...cases("simple-enum", [2, 0], { enum: [0, 2], comment: "numbers" }),
];

/** The table `specimen`, with a column for each case. */
export function specimenSchema(columns: ColumnCase[]): EntitySchema<Row> {
  return new EntitySchema<Row>({
    name: "specimen",
    columns: {
      id: { type: Number, primary: true },
      ...Object.fromEntries(columns.map(({ name, options }) => [name, options])),
    },
  });
}

/** Row n holds each column's nth sample, and the last row only nulls. The table `original` gets a copy. */
export async function insertSamples(dataSource: DataSource, columns: ColumnCase[]): Promise<number[]> {
  const ids = Array.from({ length: Math.max(...columns.map(({ samples }) => samples.length)) + 1 }, (_, id) => id + 1);
  for (const id of ids) {
    const values = Object.fromEntries(columns.map(({ name, samples }) => [name, samples[id - 1] ?? null]));
    await dataSource
      .createQueryBuilder()
      .insert()
      .into("specimen")
      .values({ id, ...values })
      .execute();
  }
  await dataSource.query("CREATE TABLE original AS SELECT * FROM specimen");
  return ids;
}

/** SQL that compares two values more finely than a driver shows them. */
export const IDENTICAL: Record<DatabaseKind, (a: string, b: string) => string> = {
  postgres: (a, b) => `(${a})::text IS NOT DISTINCT FROM (${b})::text`,
  mariadb: (a, b) => `${a} <=> ${b} AND CAST(${a} AS BINARY) <=> CAST(${b} AS BINARY)`,
  sqlite: (a, b) => `${a} IS ${b} COLLATE BINARY AND typeof(${a}) = typeof(${b})`,
};

/** Each sample, as `column #row`, that `specimen` no longer holds exactly. */
export async function bentSamples(dataSource: DataSource, kind: DatabaseKind, columns: ColumnCase[]) {
  const checks = columns.map(({ name }, index) => {
    const column = dataSource.driver.escape(name);
    return `CASE WHEN ${IDENTICAL[kind](`s.${column}`, `o.${column}`)} THEN 1 ELSE 0 END AS c${index}`;
  });
  const rows: Row[] = await dataSource.query(
    `SELECT o.id, ${checks.join(", ")} FROM original o LEFT JOIN specimen s ON s.id = o.id`,
  );
  return rows.flatMap((row) => columns.flatMap(({ name }, index) => (+row[`c${index}`] ? [] : `${name} #${row.id}`)));
}

/** A zero date reaches an entity as an invalid `Date`, which Jest takes to differ from every other. */
export function invalidDatesAreEqual(a: unknown, b: unknown): true | undefined {
  return [a, b].every((value) => types.isDate(value) && Number.isNaN(value.getTime())) || undefined;
}
