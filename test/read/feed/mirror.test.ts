import { readFileSync } from "node:fs";
import { join } from "node:path";
import { DataSource } from "typeorm";
import { VersionRepository, withVersionContext, withVersioning } from "typeorm-versioned";
import ts from "typescript";
import { describeEachDatabase, typeormMajor } from "../../support/databases";
import { throwawayDatabase } from "../../support/throwaway-database";
import { Counter, Reader, withOpenTransaction } from "./reader";

type Recipe = (source: VersionRepository, mirror: VersionRepository, cursor?: string) => Promise<string>;

const page = readFileSync(join(__dirname, "../../../docs/feed.md"), "utf8");
const [, code] = /## Mirror history[^]*?```ts\n([^]*?)```/.exec(page)!;
const mirrorHistory = new Function(
  `${ts.transpile(code, { target: ts.ScriptTarget.ES2022 })}; return mirrorHistory;`,
)() as Recipe;

const historyOf = async (versions: VersionRepository) =>
  (await versions.createQueryBuilder("v").where("v.version > 0").orderBy("v.id").getMany()).map(
    ({ baseVersion, ...version }) => version,
  );

describeEachDatabase("the feed and import()", (db) => {
  const second = throwawayDatabase(db.kind, typeormMajor);
  let copy: DataSource;
  beforeAll(async () => {
    await second.create();
    copy = new DataSource(withVersioning({ ...second.options(), entities: [Counter], synchronize: true }));
    await copy.initialize();
  });
  afterAll(() => copy.destroy().finally(() => second.drop()));

  it("mirror history by the recipe of the docs, past a late commit and a lost cursor", async () => {
    const { dataSource, versions } = await db.open([Counter], { storage: "diff" });
    const { manager } = dataSource;
    const mirror = new VersionRepository(copy);
    await manager.insert(Counter, [{ id: 1 }, { id: 2 }]);
    await versions.draft(manager.create(Counter, { id: 2, value: 9 }));
    const stored = await mirrorHistory(versions, mirror);

    let cursor = stored;
    await withOpenTransaction(dataSource, async (slow, commit) => {
      await withVersionContext({ actor: "ada", comment: "Late" }, () => slow.update(Counter, 1, { value: 1 }));
      if (db.kind !== "sqlite") await manager.insert(Counter, { id: 3 });
      cursor = await mirrorHistory(versions, mirror, cursor);
      expect(await mirror.count([Counter, 1])).toBe(1);
      await commit();
    });
    await manager.delete(Counter, 1);
    await mirrorHistory(versions, mirror, cursor);
    expect(await historyOf(mirror)).toEqual(await historyOf(versions));
    expect(await mirror.count([Counter, 1])).toBe(3);

    await mirrorHistory(versions, mirror, stored);
    expect(await historyOf(mirror)).toEqual(await historyOf(versions));
    expect(await mirror.drafts([Counter, 2])).toEqual([]);
  });

  it("give a record's versions again, in order, after older history has come before them", async () => {
    const { dataSource, versions } = await db.open([Counter]);
    await dataSource.query("INSERT INTO counter (id, value) VALUES (1, 1)");
    await dataSource.manager.update(Counter, 1, { value: 2 });
    const reader = new Reader(versions);
    expect(await reader.names()).toEqual(["counter 1 #1", "counter 1 #2"]);
    const createdAt = new Date("2020-01-01");
    await versions.import([{ entity: Counter, key: 1, event: "create", values: { id: 1, value: 0 }, createdAt }]);
    const items = await reader.page();
    expect(items.map(({ version, state }) => `#${version} ${state.value as number}`)).toEqual(["#1 0", "#2 1", "#3 2"]);
  });

  it("do not give again a version that is erased and brought back", async () => {
    const { dataSource, versions } = await db.open([Counter]);
    await dataSource.manager.insert(Counter, { id: 1 });
    await dataSource.manager.update(Counter, 1, { value: 1 });
    const reader = new Reader(versions);
    const [first] = await reader.page();
    await versions.erase([Counter, 1], 1);
    expect(await versions.import([first])).toMatchObject({ imported: 1 });
    expect(await reader.names()).toEqual([]);
  });
});
