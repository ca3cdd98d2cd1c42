import { type DataSource, EntitySchema } from "typeorm";
import type { VersionRepository } from "typeorm-versioned";
import type { DatabaseKind } from "../support/database-kinds";
import { describeEachCapture } from "../support/capture-modes";
import { cases, type ColumnCase, type Row } from "../fixtures/column-types/column-cases";
import { setProcessTimeZone } from "./process-time-zone";

const INSTANTS = [new Date("2024-07-01T02:00:00Z"), new Date("2024-07-01T02:00:00.120Z")];
const BYTES = [Buffer.from([0xff, 0]), Buffer.from([0xff])];
const LONG = ["9007199254740993", "9007199254740992"];
const hex = { to: (text: string) => Buffer.from(text, "hex"), from: (bytes: Buffer) => bytes.toString("hex") };
const COMMON = [
  ...cases("String", ["", `a"b\\ü😀`]),
  ...cases("Number", [0, -1]),
  ...cases("Boolean", [true, false]),
  ...cases("date", ["2024-02-29", "1969-12-31"]),
  ...cases("time", ["23:59:59", "00:00:00"]),
  ...cases("decimal", ["1.5", "10"], { precision: 10, scale: 2 }),
  ...cases("double precision", [0.1 + 0.2, 1e21]),
  ...cases("simple-enum", ["z", "a"], { enum: ["z", "a"] }),
];

/** Two keys of each type, close enough to be confused. */
const KEYS: Record<DatabaseKind, ColumnCase[]> = {
  sqlite: [
    ...COMMON,
    ...cases("datetime", INSTANTS),
    ...cases("blob", BYTES),
    ...cases("blob", ["ff00", "ff"], { transformer: hex }),
  ],
  postgres: [
    ...COMMON,
    ...cases("timestamp, timestamptz", INSTANTS),
    ...cases("bigint", LONG),
    ...cases("bytea", BYTES),
    ...cases("bytea", ["ff00", "ff"], { transformer: hex }),
    ...cases("char", ["a", "ab"], { length: 3 }),
    ...cases("inet", ["192.0.2.1", "192.0.2.1/24"]),
  ],
  mariadb: [
    ...COMMON,
    ...cases("datetime, timestamp", INSTANTS, { precision: 3 }),
    ...cases("bigint", LONG),
    ...cases("varbinary", BYTES),
    ...cases("varbinary", ["ff00", "ff"], { transformer: hex }),
    ...cases("varchar", ["a", "A"], { collation: "utf8mb4_bin" }),
  ],
};

describeEachCapture("a record is found by its key", (db) => {
  // Triggers refuse floating-point keys.
  const usable = KEYS[db.kind].filter(({ name }) => db.mode === "subscriber" || name !== "double_precision");
  const keyed = usable.map(({ name, options, samples }) => ({
    name,
    samples,
    schema: new EntitySchema<Row>({
      name: `by_${name}`,
      columns: { id: { ...options, primary: true, nullable: false }, note: { type: String } },
    }),
  }));
  let dataSource: DataSource;
  let versions: VersionRepository;
  let restoreZone: () => void;

  beforeAll(async () => {
    restoreZone = setProcessTimeZone("Asia/Kathmandu");
    const entities = keyed.map(({ schema }) => schema);
    ({ dataSource, versions } = await db.open(entities, { entities: "all" }, { poolSize: 1 }));
    if (db.kind === "mariadb") await dataSource.query("SET time_zone = '+05:45'");
  });
  afterAll(() => restoreZone());

  it.each(keyed)("of type $name", async ({ schema, samples }) => {
    const repository = dataSource.getRepository(schema);
    for (const [index, id] of samples.entries()) await repository.insert({ id, note: `record ${index}` });
    const loaded = await repository.find({ order: { note: "ASC" } });
    await repository.createQueryBuilder().delete().execute();

    for (const [index, { id }] of loaded.entries()) {
      const history = await versions.history([schema, { id }]);
      expect(history.map((version) => [version.event, version.toEntity()])).toEqual([
        ["create", loaded[index]],
        ["delete", loaded[index]],
      ]);
      expect(await versions.revert([schema, samples[index] as string], 1)).toEqual(loaded[index]);
    }
    expect(await repository.find({ order: { note: "ASC" } })).toEqual(loaded);
  });

  it("after its key lost a trailing space", async () => {
    const { schema } = keyed.find(({ name }) => name === "js_string")!;
    await dataSource.manager.insert(schema, { id: "padded ", note: "old" });
    await dataSource.manager.update(schema, { id: "padded " }, { id: "padded" });
    await dataSource.manager.update(schema, { id: "padded" }, { note: "new" });
    const events = (await versions.history([schema, "padded"])).map(({ event }) => event);
    // MySQL takes the two for one key.
    expect(events).toEqual([...(db.kind === "mariadb" ? ["create", "delete"] : []), "create", "update"]);
  });

  if (db.kind !== "mariadb") return;

  it("unless another row's key differs only in trailing spaces, which is refused", async () => {
    const { schema } = keyed.find(({ name }) => name === "js_string")!;
    const [{ name }] = await dataSource.query(`SELECT collation_name AS name FROM information_schema.collations
      WHERE collation_name IN ('utf8mb4_nopad_bin', 'utf8mb4_0900_bin')`);
    await dataSource.query(`ALTER TABLE by_js_string CONVERT TO CHARSET utf8mb4 COLLATE ${name}`);
    const insert = (...ids: string[]) =>
      dataSource.manager.insert(
        schema,
        ids.map((id) => ({ id, note: "twin" })),
      );
    const refusal = { code: "UNRECORDABLE_WRITE", message: expect.stringContaining("trailing spaces") };

    await expect(insert("twin", "twin ")).rejects.toMatchObject(refusal);
    await insert("twin");
    await expect(insert("twin ")).rejects.toMatchObject(refusal);
    expect(await dataSource.manager.countBy(schema, { note: "twin" })).toBe(1);
  });
});
