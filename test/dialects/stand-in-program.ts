// Run by stand-ins.long.test.ts in a process of its own: PGlite loads its parts in ways that Jest's sandbox forbids.
import { strict as assert } from "node:assert";
import * as libsql from "libsql";
import { DataSource, type DataSourceOptions, EntitySchema } from "typeorm";
import { PGliteDriver } from "typeorm-pglite";
import { VersionRepository, withVersionContext, withVersioning } from "typeorm-versioned";

const [name] = process.argv.slice(2);
let saved: Uint8Array | undefined;
const drivers: Record<string, () => object> = {
  sqljs: () => ({ type: "sqljs" }),
  "sqljs with autoSave": () => ({ type: "sqljs", autoSave: true, autoSaveCallback: (data) => (saved = data) }),
  libsql: () => ({ type: "better-sqlite3", driver: libsql, database: ":memory:" }),
  pglite: () => ({ type: "postgres", driver: new PGliteDriver({}).driver }),
};

const columns = {
  title: { type: String, nullable: true },
  done: { type: Boolean, default: false },
  due: { type: Date, nullable: true },
} as const;
const id = { type: Number, primary: true, generated: true } as const;
const Task = new EntitySchema<any>({ name: "task", columns: { id, ...columns } });
const Note = new EntitySchema<any>({ name: "note", columns: { id, ...columns } });
const Page = new EntitySchema<any>({ name: "page", columns: { slug: { type: String, primary: true }, ...columns } });

async function main(): Promise<void> {
  const options = { ...drivers[name](), entities: [Task, Note, Page], synchronize: true } as DataSourceOptions;
  const dataSource = await new DataSource(
    withVersioning(options, { entities: [Task, Page, [Note, { capture: "triggers" }]], installTriggers: true }),
  ).initialize();
  const versions = new VersionRepository(dataSource);
  const heard: unknown[] = [];

  for (const entity of [Task, Note]) {
    const rows = dataSource.getRepository(entity);
    const titles = async (key: number, from = versions) =>
      (await from.history([entity, key])).map((version) => version.state.title);
    const first = await rows.save({ title: "A", done: true, due: new Date("2024-01-02T03:04:05Z") });
    const found = await rows.findOneBy({ id: first.id });
    await rows.update(first.id, { title: "B", done: false });
    assert.equal((await rows.insert({ title: "second" })).identifiers[0].id, 2);
    assert.deepEqual((await versions.get([entity, 1], 1))!.toEntity(), found);

    const stop = versions.on("created", (version) => void heard.push(version.state.title));
    const undone = dataSource.transaction(async (manager) => {
      await new VersionRepository(manager).revert([entity, 1], 1);
      assert.deepEqual(await titles(1, new VersionRepository(manager)), ["A", "B", "A"]);
      throw new Error("undone");
    });
    await assert.rejects(undone, /undone/);
    assert.deepEqual([await titles(1), heard], [["A", "B"], []]);
    await rows.delete(1);
    assert.deepEqual(await versions.revert([entity, 1], 1), found);
    assert.deepEqual(heard.splice(0), ["B", "A"]);
    stop();

    const actors = ["ada", "bo", "cy", "di"];
    await Promise.all(actors.map((actor) => withVersionContext({ actor }, () => rows.update(2, { title: actor }))));
    const updates = (await versions.history([entity, 2])).slice(1);
    assert.deepEqual(updates.map(({ actorId }) => actorId).sort(), actors);
    for (const { actorId, state } of updates) assert.equal(state.title, actorId);
    assert.equal(await versions.asOf(entity, updates[0].changesetId, "past").getCount(), 2);
  }

  // The plugin's form of this update has one value, and that is null.
  await dataSource.manager.insert(Page, { slug: "home", title: "Home" });
  await dataSource.manager.update(Page, "home", { title: null });
  assert.deepEqual((await versions.get([Page, "home"], 2))!.changes, { title: { old: "Home", new: null } });

  if (saved) await dataSource.sqljsManager.loadDatabase(saved);
  assert.equal((await versions.verify()).ok, true);
  console.log(await versions.createQueryBuilder().getCount());
  await dataSource.destroy();
}

void main();
