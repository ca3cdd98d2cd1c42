import { type DeepPartial, EntitySchema, type EntitySchemaColumnOptions } from "typeorm";
import { DataLossError, type Loss } from "typeorm-versioned";
import { Board, Bookmark, Card, entities, Member, Reply, Sketch, Sticker, Task, Upload } from "../fixtures/boards";
import { describeEachCapture } from "../support/capture-modes";
import { describeEachDatabase } from "../support/databases";
import { rawRows } from "../support/table-dump";
import { Fixture } from "./copy/fixture";

describeEachCapture("what going back would lose", (db) => {
  const on = new Fixture(db, entities);
  const messages = (losses: Loss[] = []) => losses.map(({ message }) => message);
  const latest = async () => (await on.versions.changesets({ take: 1 })).items[0].id;
  const tables = () =>
    rawRows(on.dataSource, [...entities.map((each) => each.name.toLowerCase()), "card_stickers_sticker"]);

  async function boardWithCard(values: DeepPartial<Card> = {}) {
    const board = await on.save(Board, {});
    const created = await latest();
    return { board, created, card: await on.save(Card, { board, ...values }) };
  }

  /** Expects a dry run and an undo to give these losses, and to write nothing. */
  async function expectLosses(id: string, ...expected: string[]) {
    const before = await rawRows(on.dataSource);
    const trial = await on.versions.undo(id, { dryRun: true });
    expect([trial.ok, messages(trial.losses).sort()]).toEqual([false, expected.sort()]);
    expect(await on.versions.undo(id)).toEqual(trial);
    expect(await rawRows(on.dataSource)).toEqual(before);
  }

  describe("undo()", () => {
    it("names the hidden, masked and unversioned data at every level of a cascade", async () => {
      const stickers = [await on.save(Sticker, {})];
      const { created, card } = await boardWithCard({ secret: "s", pin: "1234", seen: true, stickers });
      const [upload, bookmark] = [await on.save(Upload, { card }), await on.save(Bookmark, { card })];
      await expectLosses(
        created,
        `Card ${card.id} would be deleted, and history does not keep its secret, pin, seen, stickers.`,
        `Upload ${upload.id} would be deleted, and it has no history.`,
        `Bookmark ${bookmark.id} would lose its card, which history does not keep.`,
      );
      const forced = await on.versions.undo(created, { force: true });
      expect([forced.ok, forced.losses?.length, await on.find(Upload, { id: upload.id })]).toEqual([true, 3, []]);
    });

    it("loses nothing where hidden fields hold their defaults, even if auto records no deletions", async () => {
      const { created, card } = await boardWithCard();
      const task = await on.save(Task, { card });
      const before = await tables();
      const forced = await on.versions.undo(created, { force: true });
      expect(forced.losses).toBeUndefined();
      expect(forced.conflicts).toEqual([
        { entityType: "card", entityId: String(card.id), fields: ["board"] },
        { entityType: "task", entityId: String(task.id), fields: ["card"] },
      ]);
      await on.versions.undo(forced.changesetId!);
      expect(await tables()).toEqual(before);
    });

    it("names a link that is not versioned when its target would go", async () => {
      const sticker = await on.save(Sticker, {});
      const created = await latest();
      const { card } = await boardWithCard({ stickers: [sticker] });
      await expectLosses(created, `Card ${card.id} would lose its stickers, which history does not keep.`);
    });

    it("takes a row out of a cascade's way before it deletes", async () => {
      const [old, other] = [await boardWithCard(), await boardWithCard()];
      const task = await on.save(Task, { card: old.card });
      const board = await on.dataSource.transaction(async (manager) => {
        await manager.update(Task, task.id, { card: { id: other.card.id } });
        return manager.save(Board, { name: "New" });
      });
      const id = await latest();
      await on.manager.update(Card, other.card.id, { board: { id: board.id } });
      await on.versions.undo(id, { force: true });
      expect(await on.find(Task, { id: task.id }, { card: true })).toMatchObject([{ card: { id: old.card.id } }]);
    });

    it("does not reverse half of a move", async () => {
      const sketch = await on.save(Sketch, {});
      const board = await on.versions.move(sketch, Board);
      await expectLosses(
        await latest(),
        `Board ${board.id} was moved from Sketch ${sketch.id}, which has no history, so it would be in neither table; move() it back instead.`,
      );
      const copy = await on.versions.move(board, Sketch);
      await expectLosses(
        await latest(),
        `Board ${board.id} was moved to Sketch ${copy.id}, which has no history, so it would be in both tables; move() it back instead.`,
      );
    });

    it("edits a key back in place, and keeps later edits and hidden columns", async () => {
      const { id } = await on.save(Member, { email: "old", hash: "h" });
      await on.manager.update(Member, id, { email: "new" });
      const edit = await latest();
      await on.manager.update(Member, id, { name: "Later" });
      const before = await tables();
      const undone = await on.versions.undo(edit);
      const select = { id: true, email: true, name: true, hash: true };
      expect(await on.manager.findOne(Member, { where: { id }, select })).toEqual({
        id,
        email: "old",
        name: "Later",
        hash: "h",
      });
      await on.versions.undo(undone.changesetId!);
      expect(await tables()).toEqual(before);
    });

    it("gives two rows that traded keys their own back", async () => {
      const [a, b] = [
        await on.save(Member, { email: "a", hash: "a" }),
        await on.save(Member, { email: "b", hash: "b" }),
      ];
      const before = await tables();
      await on.dataSource.transaction(async (manager) => {
        await manager.update(Member, a.id, { email: "spare" });
        await manager.update(Member, b.id, { email: "a" });
        await manager.update(Member, a.id, { email: "b" });
      });
      expect(await on.versions.undo(await latest())).toMatchObject({ ok: true });
      expect(await tables()).toEqual(before);
      expect((await on.versions.verify(Member)).problems).toEqual([]);
    });
  });

  describe("revert()", () => {
    it("refuses to delete a later child with data that history lacks, unless forced", async () => {
      const { board, card } = await boardWithCard({ secret: "s" });
      const revert = (force?: boolean) => on.versions.revert(board, 1, { relations: { cards: true }, force });
      await on.expectRefusal(revert, "DATA_LOSS", `Card ${card.id} would be deleted`, "force: true");
      const error = await revert().catch((thrown) => thrown);
      expect(error).toBeInstanceOf(DataLossError);
      expect(error.losses).toMatchObject([{ entityType: "card", entityId: String(card.id), fields: ["secret"] }]);
      await revert(true);
      expect(await on.find(Card, { id: card.id })).toEqual([]);
    });

    it("soft-deletes a later child where its relation asks for that", async () => {
      const board = await on.save(Board, {});
      const reply = await on.save(Reply, { board, file: "only copy" });
      const before = await tables();
      const revert = () => on.versions.revert(board, 1, { relations: { replies: true } });
      const made = await on.recorded(revert);
      expect(made.map(({ event }) => event).sort()).toEqual(["revert", "softDelete"]);
      expect(await on.find(Reply, { id: reply.id })).toMatchObject([{ deletedAt: expect.any(Date) }]);
      expect(await on.recorded(revert)).toEqual([]);
      await on.versions.undo(made[0].changesetId);
      expect(await tables()).toEqual(before);
    });
  });

  it("refuses a revert or a draft whose new value would clear a reference that is not versioned", async () => {
    const sticker = await on.save(Sticker, { code: "old" });
    await on.manager.update(Sticker, sticker.id, { code: "new" });
    const { id } = await on.save(Bookmark, { sticker: { code: "new" } });
    const words = `Bookmark ${id} would lose its sticker`;
    await on.expectRefusal(() => on.versions.revert(sticker, 1), "DATA_LOSS", words);
    const draft = await on.versions.draft(Object.assign(sticker, { code: "next" }));
    await on.expectRefusal(() => on.versions.publish(draft), "DATA_LOSS", words);
  });

  it("undoing a replay deletes again what it brought back", async () => {
    const { id } = await on.save(Board, {});
    const at = await latest();
    await on.manager.delete(Board, id);
    const before = await tables();
    await on.versions.replay(Board, { at, overwrite: true });
    expect(await on.find(Board, { id })).toHaveLength(1);
    await on.versions.undo(await latest());
    expect(await tables()).toEqual(before);
  });

  it("replay() looks for losses before its first batch", async () => {
    const { id } = await on.save(Board, { name: "Then" });
    const at = await latest();
    await on.manager.update(Board, id, { name: "Now" });
    const upload = await on.save(Upload, { card: (await boardWithCard()).card });
    const options = { at, overwrite: true, batchSize: 5 };
    const loss = `Upload ${upload.id} would be deleted, and it has no history.`;
    expect(messages((await on.versions.replay(Board, { ...options, dryRun: true })).losses)).toEqual([loss]);
    await on.expectRefusal(() => on.versions.replay(Board, options), "DATA_LOSS", loss);
    await on.versions.replay(Board, { ...options, force: true });
    expect([await on.find(Upload, { id: upload.id }), await on.find(Board, { id })]).toMatchObject([
      [],
      [{ name: "Then" }],
    ]);
  });
});

describeEachDatabase("undoing a creation that is older than a column", (db) => {
  const note = (columns = {}) =>
    new EntitySchema<any>({ name: "note", columns: { id: { type: Number, primary: true }, ...columns } });

  it("is a conflict once that column was edited, and none where a migration filled it", async () => {
    const first = await db.open([note()], { entities: "all" });
    for (const id of [1, 2]) await first.dataSource.manager.insert("note", { id });
    await first.dataSource.query("ALTER TABLE note ADD summary varchar(40)");
    await first.dataSource.query("UPDATE note SET summary = 'migrated'");
    await first.dataSource.destroy();

    const { dataSource, versions } = await db.connect([note({ summary: { type: String, nullable: true } })], {
      entities: "all",
    });
    await dataSource.manager.update("note", 1, { summary: "a week of work" });
    const undo = async (id: number) => versions.undo((await versions.get(["note", id], 1))!.changesetId);
    expect(await undo(1)).toMatchObject({ ok: false, conflicts: [{ entityId: "1", fields: ["summary"] }] });
    expect(await undo(2)).toMatchObject({ ok: true });
  });
});

describeEachDatabase("undoing a creation whose unversioned columns nobody has filled", (db) => {
  const ofKind: Record<string, Record<string, EntitySchemaColumnOptions>> = {
    postgres: {
      language: { type: "char", length: 5, default: "en" },
      since: { type: "timestamp", default: "2020-01-01 00:00:00" },
      none: { type: "text", array: true, default: () => "ARRAY[]::text[]" },
      roles: { type: "text", array: true, default: ["reader"] },
      settings: { type: "jsonb", default: () => `'{"a":1}'::jsonb` },
    },
    mariadb: { touched: { type: "timestamp", default: () => "CURRENT_TIMESTAMP", onUpdate: "CURRENT_TIMESTAMP" } },
  };
  const account = new EntitySchema<any>({
    name: "account",
    columns: {
      id: { type: Number, primary: true },
      name: { type: String, default: "" },
      created: { type: Date, createDate: true },
      weight: { type: "float", default: "0.1" },
      ...ofKind[db.kind],
    },
  });

  it("loses nothing, however the database spells their defaults", async () => {
    const except = Object.keys(account.options.columns).slice(2);
    const { dataSource, versions } = await db.open([account], { entities: [[account, { except }]] });
    const undo = async (id: number) => versions.undo((await versions.get(["account", id], 1))!.changesetId);
    await dataSource.manager.insert(account, { id: 1 });
    expect(await undo(1)).toMatchObject({ ok: true, conflicts: [] });

    const others = { weight: 0.2, language: "de", since: new Date(), none: ["a"], roles: ["admin"], settings: {} };
    await dataSource.manager.insert(account, { id: 2, ...others });
    expect((await undo(2)).losses).toMatchObject([{ fields: except.filter((name) => name in others) }]);
  });
});
