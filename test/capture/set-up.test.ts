import { setTimeout } from "node:timers/promises";
import { Column, Entity, PrimaryColumn, SimpleConsoleLogger } from "typeorm";
import { EntityVersion, Versioned, VersionRepository, withoutVersioning, withVersioning } from "typeorm-versioned";
import { describeEachDatabase, exactDriver } from "../support/databases";

@Entity()
@Versioned()
class Memo {
  @PrimaryColumn("int") id: number;
  @Column("varchar") title: string;
}

@Entity()
@Versioned()
class Log {
  @PrimaryColumn("int") id: number;
}

class MemoVersion extends EntityVersion {
  get heading(): string {
    return `${this.state.title} (${this.version})`;
  }
}

it("lets any driver through where history is switched off", () => {
  const options = { type: "mssql" as const, entities: [Memo] };
  expect(withVersioning(options, { enabled: false })).toEqual(options);
  expect(() => withVersioning(options, { enabled: false, storag: "diff" } as any)).toThrow(/storag/);
});

describeEachDatabase(
  "the option installTriggers",
  (db) => {
    const options = { capture: "triggers", installTriggers: true } as const;

    it("has the triggers ready when initialize() returns", async () => {
      const { dataSource, versions } = await db.open([Memo], options);
      await dataSource.query("INSERT INTO memo (id, title) VALUES (1, 'A')");
      expect(await versions.count([Memo, 1])).toBe(1);

      await versions.uninstallTriggers();
      expect((await (await db.connect([Memo], options)).versions.checkTriggers()).ok).toBe(true);
    });

    if (db.kind === "postgres") {
      it("installs them once when several DataSources start together", async () => {
        const { dataSource } = await db.open([Memo]);
        const holder = dataSource.createQueryRunner();
        await holder.query("SELECT pg_advisory_lock(hashtext('typeorm_versioned'))");
        const sent: string[] = [];
        const logger = Object.assign(new SimpleConsoleLogger(), { logQuery: (text: string) => void sent.push(text) });
        const starting = Promise.all([1, 2].map(() => db.connect([Memo], options, { logger })));
        while (sent.filter((text) => text.includes("hashtext('typeorm_versioned')")).length < 2) await setTimeout(10);
        await holder.query("SELECT pg_advisory_unlock_all()").finally(() => holder.release());

        for (const { versions } of await starting) expect((await versions.checkTriggers()).ok).toBe(true);
        const created = sent.filter((text) => /^\s*CREATE TRIGGER/.test(text));
        expect(created.length).toBeGreaterThan(0);
        expect(created).toEqual([...new Set(created)]);
      });
    }

    it("waits for tables that are created after initialize()", async () => {
      const { dataSource, versions } = await db.open([Memo], options, { synchronize: false });
      await dataSource.synchronize();
      expect((await versions.checkTriggers()).ok).toBe(true);
    });
  },
  ["sqlite", "postgres"],
);

describeEachDatabase("a separate table's own class", (db) => {
  const table = { name: "memo_version", entities: [Memo], entity: MemoVersion };

  it("is that of its versions, and has a repository", async () => {
    const { dataSource, versions } = await db.open([Memo, Log], { separateTables: [table] }, exactDriver(db));
    await dataSource.manager.insert(Memo, { id: 1, title: "A" });
    await dataSource.manager.insert(Log, { id: 1 });
    expect(await versions.get([Memo, 1], 1)).toBeInstanceOf(MemoVersion);
    expect(await versions.get([Log, 1], 1)).not.toBeInstanceOf(MemoVersion);
    expect((await dataSource.manager.find(MemoVersion)).map(({ heading }) => heading)).toEqual(["A (1)"]);
    expect(dataSource.getMetadata(MemoVersion).indices.map(({ name }) => name)).not.toContain("entity_version_record");
    expect((await dataSource.driver.createSchemaBuilder().log()).upQueries).toEqual([]);
  });

  it("must extend EntityVersion, and serve one table", () => {
    const given = (separateTables: any) => () => withVersioning(db.options(), { separateTables });
    expect(given([{ ...table, entity: Memo }])).toThrow(/must extend EntityVersion/);
    expect(given([table, { ...table, name: "other", entities: [Log] }])).toThrow(/two version tables/);
  });
});

describeEachDatabase("a record with two versions", (db) => {
  async function open() {
    const opened = await db.open([Memo]);
    await opened.dataSource.manager.insert(Memo, { id: 1, title: "A" });
    await opened.dataSource.manager.update(Memo, 1, { title: "B" });
    await opened.dataSource.query("UPDATE entity_version SET created_at = '2020-06-15 12:00:00' WHERE version = 1");
    return opened;
  }

  it("takes ISO text for a time, and a label that looks like one as a label", async () => {
    const { versions } = await open();
    await versions.label([Memo, 1], 2, "2021-01-01");
    const text: string = new Date("2021-01-01").toISOString();
    for (const time of [text, "2021-01-01", "2021-01-01T10:00+02:00"]) {
      expect((await versions.get([Memo, 1], time))!.version).toBe(1);
    }
    const { createdAt } = (await versions.get([Memo, 1], 1))!;
    const clock = (hours: number) => new Date(createdAt.getTime() + hours * 3_600_000).toISOString().slice(0, -1);
    for (const offset of ["+02", "+0200", "+02:00"]) {
      expect((await versions.get([Memo, 1], clock(2).replace("T", " ") + offset))!.version).toBe(1);
      expect(await versions.get([Memo, 1], clock(1.9) + offset)).toBeNull();
    }
    expect((await versions.get([Memo, 1], { label: "2021-01-01" }))!.version).toBe(2);
    expect(await versions.get([Memo, 1], "2019-01-01")).toBeNull();
    expect((await versions.diff([Memo, 1], "2021-01-01")).changes).toEqual({ title: { old: "A", new: "B" } });
    expect(await versions.asOf(Memo, text, "memo").getMany()).toEqual([{ id: 1, title: "A" }]);
    for (const time of ["2021-02-30", "2021-01-01T25:00", "2021", "1 January 2021"]) {
      await expect(versions.get([Memo, 1], time)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
    }
    expect((await versions.revert([Memo, 1], text)).title).toBe("A");
  });

  it("tells of a revert that records no version with the version gone back to", async () => {
    const { dataSource, versions } = await open();
    const heard: string[] = [];
    versions.on("reverted", ({ event, version }) => void heard.push(`${event} ${version}`));
    await versions.revert([Memo, 1], 1, { record: false });
    await withoutVersioning(() => versions.revert([Memo, 1], 2));
    await versions.revert([Memo, 1], 1);
    await versions.revert([Memo, 1], 1, { record: false, discardLater: true });
    expect(heard.splice(0)).toEqual(["create 1", "update 2", "revert 3", "create 1"]);

    const undone = dataSource.transaction(async (manager) => {
      await new VersionRepository(manager).revert([Memo, 1], 1, { record: false, values: { title: "C" } });
      throw new Error("undone");
    });
    await expect(undone).rejects.toThrow("undone");
    expect(heard).toEqual([]);
  });
});
