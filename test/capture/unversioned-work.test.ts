import { AsyncLocalStorage } from "node:async_hooks";
import { EntitySchema } from "typeorm";
import { describeEachCapture } from "../support/capture-modes";

const columns = { id: { type: Number, primary: true }, title: { type: "text" } } as const;
const Kept = new EntitySchema<any>({ name: "kept", columns });
const Plain = new EntitySchema<any>({ name: "plain", columns });

describeEachCapture("work on unversioned entities", (db) => {
  const open = () => db.open([Kept, Plain], { entities: [Kept] });

  it("shares its transaction with the versioned writes that follow it", async () => {
    const { dataSource, versions } = await open();
    const heard: string[] = [];
    const write = (id: number, fails: boolean) =>
      dataSource.transaction(async (manager) => {
        await manager.save(Plain, { id, title: "A" });
        await manager.upsert(Kept, { id, title: "A" }, ["id"]);
        await manager.update(Kept, id, { title: "B" });
        expect(heard).toEqual([]);
        if (fails) throw new Error("undone");
      });
    await expect(write(1, true)).rejects.toThrow("undone");
    expect([await dataSource.manager.count(Plain), await versions.count([Kept, 1])]).toEqual([0, 0]);

    await write(2, false);
    const [first, second] = await versions.history([Kept, 2]);
    expect(first.changesetId).toBe(second.changesetId);

    versions.on("created", ({ event }) => void heard.push(event));
    await write(3, false);
    expect(heard).toEqual(["create", "update"]);
  });

  it("leaves no transaction behind for the next write on its connection", async () => {
    const { dataSource, versions } = await open();
    const runner = dataSource.createQueryRunner();
    await runner.manager.save(Plain, { id: 1, title: "A" });
    await runner.manager.insert(Kept, { id: 1, title: "A" });
    await runner.manager.update(Kept, 1, { title: "B" }).finally(() => runner.release());
    const [first, second] = await versions.history([Kept, 1]);
    expect(first.changesetId).not.toBe(second.changesetId);
  });

  it("is not slowed by an async context that a call of the repository has used", async () => {
    const { dataSource, versions } = await open();
    await dataSource.manager.insert(Kept, { id: 1, title: "A" });
    const [run, disable] = [
      jest.spyOn(AsyncLocalStorage.prototype, "run"),
      jest.spyOn(AsyncLocalStorage.prototype, "disable"),
    ];
    try {
      await versions.revert([Kept, 1], 1);
      expect(run).toHaveBeenCalled();
      expect(new Set(disable.mock.contexts)).toEqual(new Set(run.mock.contexts));
    } finally {
      run.mockRestore();
      disable.mockRestore();
    }
  });
});
