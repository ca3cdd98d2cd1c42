import { Column, Entity, PrimaryColumn } from "typeorm";
import { Versioned, VersionRepository, withVersionContext } from "typeorm-versioned";
import { describeEachCapture } from "../../support/capture-modes";
import { describeEachDatabase } from "../../support/databases";
import { expectError } from "../../support/refusals";
import { Counter, Gauge, nameOf, Reader, withOpenTransaction } from "./reader";

@Entity()
@Versioned({ autosave: "10m" })
class Memo {
  @PrimaryColumn("int") id!: number;
  @Column("varchar") text!: string;
  @Column("varchar", { nullable: true }) secret!: string | null;
}

describeEachCapture("feed()", (db) => {
  it("gives each version once, in pages, and goes on after a restart and a rollback", async () => {
    const { dataSource, versions } = await db.open([Counter], { storage: "diff" });
    const reader = new Reader(versions);
    expect(await versions.feed({ cursor: null })).toEqual({ items: [], cursor: expect.any(String) });
    expect(await reader.names()).toEqual([]);
    await dataSource.manager.insert(Counter, { id: 1 });
    for (const value of [1, 2]) await dataSource.manager.update(Counter, 1, { value });
    expect(await reader.names(2)).toEqual(["counter 1 #1", "counter 1 #2"]);

    await withOpenTransaction(dataSource, async (manager) => void (await manager.insert(Counter, { id: 2 })));
    await dataSource.manager.delete(Counter, 1);
    reader.versions = (await db.connect([Counter])).versions;
    const items = await reader.page();
    expect(items.map(nameOf)).toEqual(["counter 1 #3", "counter 1 #4"]);
    expect(items[0].toEntity()).toEqual({ id: 1, value: 2 });
    expect(items[0].changes).toEqual({ value: { old: 1, new: 2 } });
    expect(await reader.names()).toEqual([]);
  });

  it("gives nothing of an open transaction, and what later gets its ids", async () => {
    const { dataSource, versions } = await db.open([Counter]);
    const reader = new Reader(versions);
    await withOpenTransaction(dataSource, async (manager) => {
      await manager.insert(Counter, { id: 1 });
      expect(await reader.names()).toEqual([]);
      await expectError(() => new VersionRepository(manager).feed(), "NOT_SUPPORTED", "inside a transaction");
    });
    await dataSource.manager.insert(Counter, { id: 2 });
    expect(await reader.names()).toEqual(["counter 2 #1"]);
  });
});

describeEachDatabase("feed()", (db) => {
  it("takes turns among separate tables", async () => {
    const separateTables = [{ name: "gauge_version", entities: [Gauge] }];
    const { dataSource, versions } = await db.open([Counter, Gauge], { separateTables });
    for (const id of [1, 2, 3]) for (const entity of [Counter, Gauge]) await dataSource.manager.insert(entity, { id });
    const reader = new Reader(versions);
    expect(await reader.names(2)).toEqual(["counter 1 #1", "counter 2 #1"]);
    expect(await reader.names(2)).toEqual(["gauge 1 #1", "gauge 2 #1"]);
    expect(await reader.names(3)).toEqual(["counter 3 #1", "gauge 3 #1"]);
  });

  it("gives a tenant full pages of its own versions, and cursors that are its own", async () => {
    const { dataSource, versions } = await db.open([Counter], { tenant: "value" });
    for (let id = 1; id <= 30; id++) await dataSource.manager.insert(Counter, { id, value: id % 10 });
    const reader = new Reader(versions.forTenant(7));
    expect(await reader.names(2)).toEqual(["counter 7 #1", "counter 17 #1"]);
    await dataSource.manager.update(Counter, 1, { value: 7 });
    const items = await reader.page();
    expect(items.map(nameOf)).toEqual(["counter 27 #1", "counter 1 #2"]);
    expect(items[1].previous).toBeNull();
    const { cursor } = reader;
    await expectError(() => versions.forTenant(8).feed({ cursor }), "INVALID_OPTION", "another tenant");
    await expectError(() => versions.feed({ cursor }), "INVALID_OPTION", "another tenant");
  });

  it("gives a row once, whatever becomes of it, with drafts and the notes of redactions", async () => {
    const { dataSource, versions } = await db.open([Memo]);
    const { manager } = dataSource;
    const reader = new Reader(versions);
    const edit = (text: string) => withVersionContext({ actor: "ada" }, () => manager.update(Memo, 1, { text }));
    await manager.insert(Memo, { id: 1, text: "a", secret: "s" });
    await edit("b");
    expect(await reader.names()).toEqual(["memo 1 #1", "memo 1 #2"]);
    await edit("c");
    expect((await versions.get([Memo, 1], 2))!.state.text).toBe("c");
    await versions.pin([Memo, 1], 1);
    expect(await reader.names()).toEqual([]);

    const draft = await versions.draft(manager.create(Memo, { id: 1, text: "d" }));
    expect(await reader.names()).toEqual(["memo 1 draft"]);
    await versions.publish(draft);
    for (const text of ["e", "f"]) await manager.update(Memo, 1, { text });
    await versions.erase([Memo, 1], 4);
    await manager.update(Memo, 1, { secret: null });
    await versions.redact([Memo, 1], ["secret"]);
    const items = await reader.page();
    expect(items.map(nameOf)).toEqual(["memo 1 #3", "memo 1 #5", "memo 1 #6", "memo 1 redact"]);
    expect(items[0].state).toEqual({ id: 1, text: "d" });
  });

  it("goes on after the last version that it gave was erased", async () => {
    const { dataSource, versions } = await db.open([Counter]);
    const reader = new Reader(versions);
    await dataSource.manager.insert(Counter, { id: 1 });
    expect(await reader.names()).toEqual(["counter 1 #1"]);
    await versions.erase([Counter, 1], "all");
    await dataSource.manager.insert(Counter, { id: 2 });
    expect(await reader.names()).toEqual(["counter 2 #1"]);
  });

  it("refuses bad options, a damaged cursor, and the cursor of a table that was made anew", async () => {
    const { dataSource, versions } = await db.open([Counter]);
    await dataSource.manager.insert(Counter, { id: 1 });
    const { cursor } = await versions.feed();
    const mistyped = cursor.slice(0, 12) + (cursor[12] === "A" ? "B" : "A") + cursor.slice(13);
    for (const bad of ["", "1", 1, {}, "f1.", cursor.slice(0, -2), `${cursor}AAAA`, `${cursor}\n`, mistyped]) {
      await expectError(() => versions.feed({ cursor: bad as string }), "INVALID_OPTION", '"cursor"');
    }
    for (const take of [0, 1.5, "2"]) await expectError(() => versions.feed({ take } as never), "INVALID_OPTION");
    await expectError(() => versions.feed({ after: cursor } as never), "INVALID_OPTION", "after");

    const other = await db.connect([Counter], { table: { name: "other_version" } });
    await expectError(() => other.versions.feed({ cursor }), "INVALID_OPTION", "other version tables");
    await expectError(() => other.versions.feed(), "MISSING_TABLE");

    await dataSource.synchronize(true);
    await dataSource.manager.insert(Counter, { id: 1 });
    await expectError(() => versions.feed({ cursor }), "CONFLICT", "Start again");
  });
});

describeEachDatabase(
  "feed()",
  (db) => {
    it("refuses a table that uses ids again", async () => {
      const { dataSource, versions } = await db.open([Counter]);
      const [{ sql }] = await dataSource.query("SELECT sql FROM sqlite_master WHERE name = 'entity_version'");
      await dataSource.query("DROP TABLE entity_version");
      await dataSource.query(sql.replace("AUTOINCREMENT", ""));
      await expectError(() => versions.feed(), "NOT_SUPPORTED", "AUTOINCREMENT");
    });
  },
  ["sqlite"],
);
