import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { In, LessThan, Like } from "typeorm";
import { type Progress, type RecordCopied, VersionRepository, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../../support/databases";
import { rawRows } from "../../support/table-dump";
import { Fixture, ids, tally } from "./fixture";
import {
  ArchivedLine,
  ArchivedOrder,
  DoneTask,
  Label,
  Line,
  Order,
  orders,
  ParkedTask,
  Refund,
  Summary,
  Task,
} from "./orders";

describeEachDatabase("move()", (db) => {
  const on = new Fixture(db, orders);

  /** Orders whose totals are 0, 1, 2… */
  async function batchOf(batch: string, count: number) {
    await on.manager.insert(
      Order,
      Array.from({ length: count }, (_, total) => ({ batch, total })),
    );
    return on.find(Order, { batch });
  }
  const totals = async (batch: string) => ({
    live: (await on.find(Order, { batch })).map(({ total }) => total),
    archived: (await on.find(ArchivedOrder, { batch })).map(({ total }) => total),
  });

  // First, while both tables are empty: later tests keep keys, which a fresh one could take.
  it("gives fresh keys on request, and points the children at them", async () => {
    await on.manager.insert(Order, [{ batch: "spacer" }, { batch: "spacer" }]);
    const [a, b] = await batchOf("fresh", 2);
    await on.manager.insert(Line, [
      { order: b, product: "of b" },
      { order: a, product: "of a" },
    ]);
    await on.versions.move(Order, ArchivedOrder, {
      where: { batch: "fresh" },
      keys: "fresh",
      children: { lines: ArchivedLine },
    });
    expect(await on.find(ArchivedOrder, {}, { lines: true })).toMatchObject([
      { id: 1, total: 0, lines: [{ product: "of a" }] },
      { id: 2, total: 1, lines: [{ product: "of b" }] },
    ]);
    expect(await on.versions.movedTo(a)).toEqual([ArchivedOrder, { id: 1 }]);
  });

  it("moves one record with its key, dates, hidden columns and links", async () => {
    const label = await on.save(Label, { name: "gift" });
    const createdAt = new Date("2020-01-02T03:04:05Z");
    const order = await on.save(Order, { batch: "one", total: 7, secret: "s", labels: [label], createdAt });
    const moved = await on.versions.move(order, ArchivedOrder, { values: { reason: "paid" } });
    expect(moved).toBeInstanceOf(ArchivedOrder);
    expect(moved).toEqual({ id: order.id, batch: "one", total: 7, reason: "paid", createdAt, deletedAt: null });
    expect(await on.find(ArchivedOrder, { secret: "s" }, { labels: true })).toMatchObject([{ labels: [label] }]);
    expect(await on.find(Order, { id: order.id })).toEqual([]);
    await on.expectRefusal(() => on.versions.move(order, ArchivedOrder), "RECORD_NOT_FOUND", `Order ${order.id}`);
  });

  it("makes the target's generator go on after a kept key", async () => {
    const [order] = await batchOf("generator", 1);
    await on.versions.move([Order, order.id], ArchivedOrder);
    const next = await on.save(ArchivedOrder, { batch: "generator" });
    expect(next.id).toBe(order.id + 1);
    await on.manager.delete(ArchivedOrder, next.id);
  });

  it("records the move on both sides, and leads from one record to the other", async () => {
    const label = await on.save(Label, { name: "gift" });
    const order = await on.save(Order, { batch: "history", labels: [label] });
    const key = { id: order.id };
    const made = await on.recorded(() =>
      withVersionContext({ actor: "cron", metadata: { job: 1 } }, () =>
        on.versions.move(order, ArchivedOrder, { comment: "Old" }),
      ),
    );
    expect(tally(made)).toEqual({ "order delete": 1, "archived_order create": 1 });
    const [gone, come] = ["delete", "create"].map((event) => made.find((each) => each.event === event)!);
    const common = { changesetId: gone.changesetId, actorId: "cron", comment: "Old" };
    const entityId = String(order.id);
    expect(gone).toMatchObject({
      ...common,
      metadata: { job: 1, movedTo: { entityType: "archived_order", entityId } },
    });
    expect(come).toMatchObject({ ...common, metadata: { job: 1, movedFrom: { entityType: "order", entityId } } });
    for (const version of made) expect(version.toEntity()).toMatchObject({ labels: [{ id: label.id }] });

    const there = (await on.versions.movedTo(order))!;
    expect([there, await on.versions.movedFrom(there)]).toEqual([
      [ArchivedOrder, key],
      [Order, key],
    ]);
    expect([await on.versions.movedFrom(order), await on.versions.movedTo(there)]).toEqual([null, null]);

    await on.versions.move([ArchivedOrder, key], Order, { drop: ["reason"] });
    expect((await on.versions.history(order)).map(({ event }) => event)).toEqual(["create", "delete", "create"]);
    expect([await on.versions.movedTo(order), await on.versions.movedFrom(order)]).toEqual([null, there]);
  });

  it("moves the rows that match, over several batches, with values from a function", async () => {
    await batchOf("many", 7);
    const result = await on.versions.move(Order, ArchivedOrder, {
      where: [
        { batch: "many", total: LessThan(4) },
        { batch: "many", total: 6 },
      ],
      values: async ({ batch, total }) => ({ reason: `${batch} ${total}` }),
      batchSize: 2,
    });
    expect(result).toEqual({ moved: 5 });
    expect(await totals("many")).toEqual({ live: [4, 5], archived: [0, 1, 2, 3, 6] });
    expect(await on.manager.countBy(ArchivedOrder, { reason: Like("many _") })).toBe(5);
    expect(await on.versions.move(Order, ArchivedOrder, { where: { batch: "none" } })).toEqual({ moved: 0 });
  });

  it("takes children along, also where the condition is on them, and announces each record", async () => {
    const [order] = await batchOf("children", 2);
    await on.manager.insert(Line, [
      { order, product: "tea" },
      { order, product: "tea" },
      { order, product: "cup" },
    ]);
    const lines = await on.find(Line, { order: { id: order.id } });
    const events: RecordCopied[] = [];
    const stop = on.versions.on("moved", (event) => events.push(event));
    const made = await on
      .recorded(() =>
        on.versions.move(Order, ArchivedOrder, {
          where: { lines: { product: "tea" } },
          children: { lines: { to: ArchivedLine, values: ({ product }) => ({ note: product.toUpperCase() }) } },
        }),
      )
      .finally(stop);
    expect(tally(made)).toEqual({ "order delete": 1, "line delete": 3, "archived_order create": 1 });
    expect(await on.find(ArchivedLine, { order: { id: order.id } })).toEqual(
      lines.map(({ id, product }) => ({ id, product, note: product.toUpperCase() })),
    );
    expect(await on.versions.movedTo(lines[0])).toEqual([ArchivedLine, { id: lines[0].id }]);
    expect(events.map(({ source }) => source.entity)).toEqual(["Order", "Line", "Line", "Line"]);
    expect(events[0].target).toEqual({ entity: "ArchivedOrder", key: { id: order.id } });
  });

  it("refuses to cascade-delete children unless that is allowed", async () => {
    const [order] = await batchOf("cascade", 1);
    const line = await on.save(Line, { order, product: "tea" });
    await on.expectRefusal(
      () => on.versions.move(order, ArchivedOrder),
      "STILL_REFERENCED",
      `Line ${line.id}`,
      "cascade: true",
    );
    const made = await on.recorded(() => on.versions.move(order, ArchivedOrder, { cascade: true }));
    expect(tally(made)).toEqual({ "order delete": 1, "line delete": 1, "archived_order create": 1 });
  });

  it("names a row that keeps the source from being deleted", async () => {
    const [order] = await batchOf("restricted", 1);
    const { id } = await on.save(Refund, { order });
    await on.expectRefusal(
      () => on.versions.move(order, ArchivedOrder, { cascade: true }),
      "STILL_REFERENCED",
      `Refund ${id}`,
    );
  });

  it("wants the columns that the target lacks dropped, and those that it requires given", async () => {
    const order = await on.save(Order, { batch: "summary", total: 5 });
    const drop = ["secret", "createdAt", "deletedAt", "labels"] as const;
    await on.expectRefusal(() => on.versions.move(order, Summary), "SCHEMA_MISMATCH", "Summary", ...drop, "drop");
    await on.expectRefusal(() => on.versions.move(order, Summary, { drop }), "MISSING_VALUE", "year");
    const values = { year: 2020 };
    await on.expectRefusal(
      () => on.versions.move(order, Summary, { drop, values, keys: "fresh" }),
      "MISSING_VALUE",
      "id",
    );
    expect(await on.versions.move(order, Summary, { drop, values })).toEqual({
      id: order.id,
      batch: "summary",
      total: "5",
      year: 2020,
    });
    expect(await on.dataSource.query("SELECT batch FROM summary")).toEqual([{ batch: "<summary>" }]);
  });

  it("skips soft-deleted rows, or takes them with or without their mark", async () => {
    const [, kept, cleared] = await batchOf("soft", 3);
    await on.manager.softDelete(Order, [kept.id, cleared.id]);
    const [{ deletedAt }] = await on.find(Order, { id: kept.id });
    await on.expectRefusal(() => on.versions.move(kept, ArchivedOrder), "RECORD_NOT_FOUND", "softDeleted");
    expect(await on.versions.move(Order, ArchivedOrder, { where: { batch: "soft" } })).toEqual({ moved: 1 });
    expect(await on.versions.move(kept, ArchivedOrder, { softDeleted: "keep" })).toMatchObject({ deletedAt });
    await on.versions.move(Order, ArchivedOrder, { where: { batch: "soft" }, softDeleted: "clear" });
    expect(await on.find(ArchivedOrder, { id: cleared.id })).toMatchObject([{ deletedAt: null }]);
  });

  it("is all or nothing, unless each batch is to commit by itself", async () => {
    await batchOf("atomic", 5);
    const values = ({ total }: Order) => ({ reason: `atomic ${total === 4 ? 0 : total}` });
    const options = { where: { batch: "atomic" }, values, batchSize: 2 };
    await on.expectRefusal(
      () => on.versions.move(Order, ArchivedOrder, options),
      "UNIQUE_CONFLICT",
      "ArchivedOrder",
      "reason",
    );

    const progress: Progress[] = [];
    const made = await on.recorded(() =>
      expect(
        on.versions.move(Order, ArchivedOrder, {
          ...options,
          atomic: false,
          onProgress: (each) => progress.push(each),
        }),
      ).rejects.toThrow(/reason/),
    );
    expect(await totals("atomic")).toEqual({ live: [4], archived: [0, 1, 2, 3] });
    expect(progress).toEqual([2, 4].map((done) => ({ entityType: "order", done, total: 5 })));
    expect(new Set(made.map(({ changesetId }) => changesetId)).size).toBe(2);
  });

  it("stops at a signal, and goes on when it is run again", async () => {
    await batchOf("signal", 3);
    const controller = new AbortController();
    const options = { where: { batch: "signal" }, atomic: false, batchSize: 1 };
    const onProgress = () => controller.abort(new Error("Stop"));
    await expect(
      on.versions.move(Order, ArchivedOrder, { ...options, onProgress, signal: controller.signal }),
    ).rejects.toThrow("Stop");
    expect(await totals("signal")).toEqual({ live: [1, 2], archived: [0] });
    expect(await on.versions.move(Order, ArchivedOrder, options)).toEqual({ moved: 2 });
  });

  it("rolls back with the caller's transaction", async () => {
    await batchOf("outer", 2);
    const before = await rawRows(on.dataSource);
    const failing = on.dataSource.transaction(async (manager) => {
      const { moved } = await new VersionRepository(manager).move(Order, ArchivedOrder, {
        where: { batch: "outer" },
        atomic: false,
      });
      throw new Error(`Moved ${moved}`);
    });
    await expect(failing).rejects.toThrow("Moved 2");
    expect(await rawRows(on.dataSource)).toEqual(before);
  });

  // On MariaDB, racing batches often deadlock.
  it.each([true, false, false, false, false])(
    "moves each row once when movers race (%#), with atomic: %s",
    async (atomic) => {
      const batch = `race ${randomUUID()}`;
      const all = await batchOf(batch, 30);
      await on.manager.insert(
        Line,
        all.map((order) => ({ order, product: batch })),
      );
      const options = { where: { batch }, children: { lines: ArchivedLine }, atomic, values: () => sleep(1, {}) };
      const results = await Promise.all(
        [4, 7, 9].map((batchSize) => on.versions.move(Order, ArchivedOrder, { ...options, batchSize })),
      );
      expect(results.reduce((sum, { moved }) => sum + moved, 0)).toBe(30);
      expect(await totals(batch)).toEqual({ live: [], archived: all.map(({ total }) => total) });
      expect(await on.manager.countBy(ArchivedLine, { product: batch })).toBe(30);
    },
  );

  it("lets one of two movers of a record win", async () => {
    const [order] = await batchOf("duel", 1);
    const results = await Promise.allSettled(
      [1, 2].map(() => on.versions.move(order, ArchivedOrder, { values: () => sleep(30, {}) })),
    );
    expect(results.map((each) => (each.status === "rejected" ? each.reason.code : "moved")).sort()).toEqual([
      "RECORD_NOT_FOUND",
      "moved",
    ]);
  });

  if (db.kind !== "sqlite") {
    it("leaves a row that stopped matching while it was waited for, and takes the values that it has by then", async () => {
      const [leaving, changed] = await batchOf("waited", 2);
      let moving!: Promise<unknown>;
      await on.dataSource.transaction(async (manager) => {
        await manager.update(Order, leaving.id, { batch: "no longer" });
        await manager.update(Order, changed.id, { total: 99 });
        moving = on.versions.move(Order, ArchivedOrder, { where: { batch: "waited" } });
        await sleep(300);
      });
      expect(await moving).toEqual({ moved: 1 });
      expect([await totals("waited"), await totals("no longer")]).toEqual([
        { live: [], archived: [99] },
        { live: [0], archived: [] },
      ]);
    });
  }

  describe("of rows that refer to each other", () => {
    async function chain(...names: string[]) {
      const tasks: Task[] = [];
      for (const name of names) tasks.push(await on.save(Task, { name, parent: tasks.at(-1) }));
      return tasks;
    }
    const done = async (name: string) => {
      const rows = await on.find(DoneTask, { name: Like(`${name}%`) });
      return rows.map((row) => `${rows.find(({ id }) => id === row.parentId)?.name ?? ""}<${row.name}`).sort();
    };
    afterEach(() => on.manager.clear(DoneTask));

    it("keeps them together across batches, with fresh keys and in a cycle", async () => {
      const tasks = await chain("a1", "a2", "a3");
      await on.manager.update(Task, tasks[0].id, { parent: tasks[2] });
      await on.save(DoneTask, { name: "spacer" });
      const options = { where: { name: Like("a_") }, batchSize: 1, atomic: false, keys: "fresh" } as const;
      expect(await on.versions.move(Task, DoneTask, options)).toEqual({ moved: 3 });
      expect(await done("a")).toEqual(["a1<a2", "a2<a3", "a3<a1"]);
    });

    it("moves a matching row before a cascade can reach it through one that does not match", async () => {
      await chain("b1", "between", "b3");
      await on.versions.move(Task, DoneTask, { where: { name: In(["b1", "b3"]) }, batchSize: 1, cascade: true });
      expect(await done("b")).toEqual(["<b1", "<b3"]);
    });

    it("takes descendants to any depth", async () => {
      const [root] = await chain("c1", "c2", "c3");
      await on.versions.move(root, DoneTask, { children: { subtasks: DoneTask } });
      expect(await done("c")).toEqual(["<c1", "c1<c2", "c2<c3"]);
    });

    it("never lets a cascade delete what it has moved", async () => {
      const tasks = await chain("d1", "d2");
      const options = { where: { id: In(ids(tasks) as number[]) }, cascade: true };
      await on.expectRefusal(
        () => on.versions.move(Task, ParkedTask, options),
        "STILL_REFERENCED",
        "ParkedTask",
        "parent",
      );
    });
  });

  it("refuses bad input", async () => {
    const [order] = await batchOf("bad", 1);
    const refuses = (source: any, options: any, code: string, ...words: string[]) =>
      on.expectRefusal(() => on.versions.move(source, ArchivedOrder, options), code, ...words);
    await refuses(Order, undefined, "INVALID_OPTION", "where");
    await refuses(Order, { where: [] }, "INVALID_OPTION", "where");
    await refuses(Order, { where: { batch: undefined } }, "INVALID_OPTION", "batch", "undefined");
    await refuses(Order, { where: { bacth: "x" } }, "INVALID_OPTION", "bacth");
    await refuses(Order, { where: {}, batchSize: 0 }, "INVALID_OPTION", "batchSize");
    await refuses(ArchivedOrder, { where: {} }, "INVALID_OPTION", "same table");
    await refuses(order, { where: {} }, "INVALID_OPTION", "where");
    await refuses(order, { keys: "new" }, "INVALID_OPTION", "keys");
    await refuses(order, { drop: ["nope"] }, "UNKNOWN_FIELD", "nope");
    await refuses(order, { values: () => undefined }, "INVALID_OPTION", "values");
    await refuses(order, { children: { labels: Label } }, "INVALID_OPTION", "labels");
    await refuses(order, { children: { lines: {} } }, "INVALID_OPTION", "Line");
    await refuses(order, { children: { lines: { to: ArchivedLine, cascade: true } } }, "INVALID_OPTION", "cascade");
  });
});
