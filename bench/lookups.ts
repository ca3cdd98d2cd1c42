import { type DataSource, EntitySchema } from "typeorm";
import { VersionRepository } from "../src";
import type { DatabaseKind } from "../test/support/database-kinds";
import { inBenchDatabase, multiplyRow } from "./databases";
import { median, timed } from "./measures";

const [SHORT, LONG, ROUNDS] = [100, 100_000, 51];
const START = Date.UTC(2020, 0, 1);
const Page = new EntitySchema<{ id: number }>({ name: "page", columns: { id: { type: Number, primary: true } } });

/** Record 1 has a short history and record 2 a long one, a version each second. Later come others with ten each. */
async function seed(kind: DatabaseKind, dataSource: DataSource, others: number): Promise<void> {
  await dataSource.query("CREATE TABLE counter (id integer PRIMARY KEY)");
  await dataSource.query("INSERT INTO counter VALUES (1)");
  await multiplyRow(dataSource, "counter", [], Math.max(LONG, others));
  const time = {
    postgres: "timestamptz '2020-01-01Z' + n * interval '1 second'",
    sqlite: "strftime('%Y-%m-%d %H:%M:%f', '2020-01-01', n || ' seconds')",
    mariadb: "'2020-01-01' + INTERVAL n SECOND",
  }[kind];
  const add = (record: string, version: string, actor: string, count: number): Promise<unknown> =>
    dataSource.query(`
      INSERT INTO entity_version (entity_type, entity_id, version, event, state, changeset_id, actor_id, created_at)
      SELECT 'page', ${record}, ${version}, 'update', '{}', '00000000-0000-7000-8000-000000000000', ${actor}, ${time}
      FROM (SELECT id AS n FROM counter) numbers WHERE n <= ${count} ORDER BY n`);
  await add("2", "n", "'2'", LONG);
  await add("10 + n - n % 10", "1 + n % 10", "10 + n % 100", others);
  await add("1", "n", "'1'", SHORT);
  await dataSource.query(kind === "mariadb" ? "ANALYZE TABLE entity_version" : "ANALYZE entity_version");
}

/** Each reads near the start or the middle of a history, and gives the number that it found and the one it should. */
function lookups(versions: VersionRepository): Record<string, (id: number, length: number) => Promise<unknown[]>> {
  const at = (number: number): Date => new Date(START + number * 1000);
  const page = async (id: number, options: object): Promise<unknown> =>
    (await versions.history([Page, id], { take: 20, ...options }))[0].version;
  return {
    "get by number": async (id) => [(await versions.get([Page, id], 30))?.version, 30],
    "get the latest": async (id, length) => [(await versions.get([Page, id], "latest"))?.version, length],
    "get by date": async (id) => [(await versions.get([Page, id], at(30)))?.version, 30],
    "first page": async (id) => [await page(id, {}), 1],
    "newest page": async (id, length) => [await page(id, { order: "DESC" }), length],
    "page down from a number": async (id) => [await page(id, { order: "DESC", to: 30 }), 30],
    "page from a date": async (id, length) => [await page(id, { from: at(length / 2) }), length / 2],
    byActor: async (id, length) => [(await versions.byActor(String(id), { take: 20 }))[0].version, length],
  };
}

/** How reads of a record with a long history, and of an actor who was busy long ago, compare with short ones. */
export function measureLookups(kind: DatabaseKind, others = 200_000): Promise<void> {
  return inBenchDatabase(kind, [Page], async (dataSource) => {
    await seed(kind, dataSource, others);
    console.log(`${kind}, ${SHORT + LONG + others} versions; median ms with ${SHORT} and with ${LONG} of their own`);
    for (const [name, lookup] of Object.entries(lookups(new VersionRepository(dataSource)))) {
      const times: number[][] = [[], []];
      for (let round = 0; round < ROUNDS; round++) {
        for (const [index, length] of [SHORT, LONG].entries()) {
          const time = await timed(async () => {
            const [found, expected] = await lookup(index + 1, length);
            if (found !== expected) throw new Error(`${name} found ${String(found)} instead of ${String(expected)}.`);
          });
          times[index].push(time);
        }
      }
      const [short, long] = times.map(median);
      console.log(`${name.padEnd(24)} ${short.toFixed(2)} ${long.toFixed(2)} ${(long / short).toFixed(2)}×`);
    }
  });
}
