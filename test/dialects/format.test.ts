import { EntitySchema } from "typeorm";
import type { DatabaseKind } from "../support/database-kinds";
import { describeEachCapture } from "../support/capture-modes";
import type { Row } from "../fixtures/column-types/column-cases";

type Example = [type: string, sql: string, stored: unknown, options?: object];

const EVERYWHERE: Example[] = [
  ["int", "7", 7],
  ["int", "NULL", null],
  ["bigint", "9007199254740993", "9007199254740993"],
  ["json", "'null'", "null"],
  ["date", "'2024-02-29'", "2024-02-29"],
];

/** What docs/format.md promises. Histories outlive releases, so a change here needs a new format number. */
const EXAMPLES: Record<DatabaseKind, Example[]> = {
  postgres: [
    ["boolean", "true", true],
    ["real", "0.1", 0.1],
    ["real", "'NaN'", "NaN"],
    ["float8", "'-0'", "-0"],
    ["numeric", "1.50", "1.50"],
    ["timestamp", "'2024-02-29 23:59:59.000001'", "2024-02-29T23:59:59.000001"],
    ["timestamptz", "'2024-03-01 00:59:59.120+01'", "2024-02-29T23:59:59.12Z"],
    ["bytea", "decode('ff00', 'hex')", "\\xff00"],
    ["int", "'{1,NULL}'", "{1,NULL}", { array: true }],
    ["int4range", "'[1,5]'", "[1,6)"],
    ["tstzrange", "'[2024-01-01 01:00+01,)'", '["2024-01-01 00:00:00+00",)'],
    ["interval", "'1 day'", "1 day"],
  ],
  sqlite: [
    ["boolean", "true", 1],
    ["int", "'text'", "text"],
    ["real", "0.1", 0.1],
    ["real", "9e999", { real: "Infinity" }],
    ["blob", "9007199254740993", { integer: "9007199254740993" }],
    ["blob", "0.1", { real: "0.1" }],
    ["blob", "x'ff00'", { blob: "ff00" }],
  ],
  mariadb: [
    ["boolean", "true", 1],
    ["float", "0.1", 0.10000000149011612],
    ["decimal", "1.5", "1.50", { precision: 5, scale: 2 }],
    ["datetime", "'2024-02-29 23:59:59.12'", "2024-02-29 23:59:59.120", { precision: 3 }],
    ["timestamp", "FROM_UNIXTIME(1709251199.12)", "2024-02-29 23:59:59.120000Z", { precision: 3 }],
    ["blob", "x'ff00'", "ff00"],
    ["geometry", "ST_GeomFromText('POINT(1 2)', 4326)", "SRID=4326;POINT(1 2)"],
    ["set", "'a,z'", "z,a", { enum: ["z", "a"] }],
  ],
};

describeEachCapture("the stored format", (db) => {
  it("is the documented one", async () => {
    const examples = [...EVERYWHERE, ...EXAMPLES[db.kind]];
    const byColumn = (pick: (example: Example) => unknown): Row =>
      Object.fromEntries(examples.map((example, index) => [`${example[0]}_${index}`, pick(example)]));
    const key = { code: "a,b", part: 7 };
    const Sample = new EntitySchema<Row>({
      name: "sample",
      columns: {
        code: { type: String, primary: true },
        part: { type: Number, primary: true },
        ...byColumn(([type, , , options]) => ({ type, nullable: true, ...options })),
      },
    });
    const { dataSource } = await db.open([Sample], { entities: "all" });
    await dataSource.manager.insert(Sample, {
      ...key,
      ...byColumn(
        ([, sql]) =>
          () =>
            sql,
      ),
    });

    const [{ state, ...row }] = await dataSource.query("SELECT * FROM entity_version");
    expect(row).toMatchObject({
      entity_type: "sample",
      entity_id: '["a,b","7"]',
      version: 1,
      previous: null,
      format: 1,
    });
    expect(db.kind === "postgres" ? state : JSON.parse(state)).toEqual({
      ...key,
      ...byColumn(([, , stored]) => stored),
    });
  });
});
