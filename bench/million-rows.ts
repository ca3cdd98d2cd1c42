import { execFileSync } from "node:child_process";
import { getHeapStatistics } from "node:v8";
import { type DataSource, EntitySchema } from "typeorm";
import { VersionRepository } from "../src";
import type { DatabaseKind } from "../test/support/database-kinds";
import { inBenchDatabase, multiplyRow } from "./databases";
import { timed } from "./measures";

// V8 adds three semi-spaces for new objects to the limit that it is given.
const HEAP_FLAGS = ["--max-old-space-size=244", "--max-semi-space-size=4"];
const MB = 2 ** 20;

type Row = Record<string, unknown>;
const id = { type: Number, primary: true };
// As long as a UUID, which costs more memory than a number.
const code = { type: String, length: 36 };
const belongsTo = (target: string) => ({
  [target]: {
    type: "many-to-one" as const,
    target,
    onDelete: "CASCADE" as const,
    joinColumn: { name: `${target}_id` },
  },
});
const Shelf = new EntitySchema<Row>({ name: "shelf", columns: { id } });
const Item = new EntitySchema<Row>({
  name: "item",
  columns: {
    id: { ...code, primary: true },
    shelf_id: { type: Number },
    title: { type: String },
    stock: { type: Number, default: 0 },
  },
  relations: belongsTo("shelf"),
});
const Note = new EntitySchema<Row>({
  name: "note",
  columns: { id, item_id: code },
  relations: belongsTo("item"),
  indices: [{ columns: ["item_id"] }],
});

/** The numbers from 1 to `rows` in the table `source`, a hundred shelves, and nothing else. */
async function seed(dataSource: DataSource, kind: DatabaseKind, rows: number): Promise<void> {
  await dataSource.query("CREATE TABLE source (id integer PRIMARY KEY, title varchar(40), code varchar(36))");
  await dataSource.query("INSERT INTO source VALUES (1, 'An item with a title', NULL)");
  await multiplyRow(dataSource, "source", ["title", "code"], rows);
  const [prefix, number] = ["'00000000-0000-4000-8000-00'", "(1000000000 + id)"];
  const text = kind === "mariadb" ? `CONCAT(${prefix}, ${number})` : `${prefix} || ${number}`;
  await dataSource.query(`UPDATE source SET code = ${text}`);
  await dataSource.query("INSERT INTO shelf SELECT id FROM source WHERE id <= 100");
}

async function measure(versions: VersionRepository, statement: string, expected: number, run: () => Promise<unknown>) {
  const count = () => versions.createQueryBuilder("v").where("v.event <> 'baseline'").getCount();
  const before = await count();
  const seconds = (await timed(run)) / 1000;
  const recorded = (await count()) - before;
  if (recorded !== expected) throw new Error(`${statement} made ${recorded} versions instead of ${expected}.`);
  console.log(`${statement}: ${recorded} versions in ${seconds.toFixed(0)} s`);
}

/** Records statements over a million rows each, in a process whose heap cannot grow beyond 256 MB. */
export async function measureMillion(kind: DatabaseKind, rows = 1_000_000): Promise<void> {
  if (!process.execArgv.includes(HEAP_FLAGS[0])) {
    const program = ["-r", "ts-node/register/transpile-only", require.resolve("./main"), "million", `--size=${rows}`];
    const env = { ...process.env, TEST_DATABASES: kind };
    return void execFileSync(process.execPath, [...HEAP_FLAGS, ...program], { stdio: "inherit", env });
  }
  console.log(`${kind}, ${rows} rows, heap limit ${Math.round(getHeapStatistics().heap_size_limit / MB)} MB`);
  await inBenchDatabase(kind, [Shelf, Item, Note], async (dataSource) => {
    await seed(dataSource, kind, rows);
    const versions = new VersionRepository(dataSource);
    const builder = () => dataSource.createQueryBuilder();

    await measure(versions, "INSERT … SELECT", rows, () =>
      builder()
        .insert()
        .into(Item, ["id", "shelf_id", "title"])
        .valuesFromSelect(builder().select(["code", "id % 100 + 1 AS shelf", "title"]).from("source", "source"))
        .execute(),
    );
    await measure(versions, "UPDATE", rows, () =>
      builder()
        .update(Item)
        .set({ stock: () => "stock + 1" })
        .where("stock = 0")
        .execute(),
    );
    await dataSource.query("INSERT INTO note (id, item_id) SELECT id, code FROM source WHERE id % 100 = 0");
    await measure(versions, "DELETE with two levels of cascade", 100 + rows + Math.floor(rows / 100), () =>
      builder().delete().from(Shelf).execute(),
    );
  });
}
