import { EntitySchema } from "typeorm";
import { createVersionTableIn, describeEachDatabase, exactDriver, partitionsOn } from "../../support/databases";

const Note = new EntitySchema<any>({
  name: "note",
  columns: {
    id: { type: Number, primary: true },
    team: { type: Number, nullable: true },
    text: { type: String, default: "" },
    body: { type: String, default: "Long enough for a patch to be worth it. ".repeat(5).trim() },
  },
});
const OPTIONS = { entities: "all", storage: "diff" } as const;

describeEachDatabase("history from before the option tenant", (db) => {
  it("needs no column until then, and gets its tenants from fillTenants()", async () => {
    // At first the field is not even versioned.
    const first = await db.open([Note], { ...OPTIONS, entities: [[Note, { except: ["team"] }]] }, exactDriver(db));
    await first.dataSource.manager.insert(
      Note,
      [1, 2, 3].map((id) => ({ id, team: 7 })),
    );
    await first.dataSource.manager.delete(Note, 3);
    const { dataSource: before, versions: earlier } = await db.connect([Note], OPTIONS);
    await before.manager.insert(Note, [
      { id: 3, team: 8 },
      { id: 4, team: 7 },
      { id: 5, team: null },
    ]);
    await before.manager.update(Note, 4, { text: "a" });
    await before.manager.update(Note, [2, 4], { team: 8 });
    await before.manager.delete(Note, 4);
    expect(Object.keys((await earlier.get([Note, 1], 1))!)).not.toContain("tenantKey");

    const { dataSource, versions } = await db.connect([Note], { ...OPTIONS, tenant: "team" }, exactDriver(db));
    await expect(dataSource.manager.insert(Note, { id: 6, team: 7 })).rejects.toMatchObject({
      code: "SCHEMA_MISMATCH",
    });
    await createVersionTableIn(dataSource);
    await createVersionTableIn(dataSource);
    const pending = (await dataSource.driver.createSchemaBuilder().log()).upQueries;
    if (!partitionsOn(db.kind)) expect(pending.filter(({ query }) => query.includes("entity_version"))).toEqual([]);

    const onProgress = jest.fn();
    expect(await versions.fillTenants(undefined, { batchSize: 2, onProgress })).toEqual({ filled: 8, unknown: 2 });
    expect(onProgress).toHaveBeenLastCalledWith({ entityType: "note", done: 5, total: 5 });
    const histories = await Promise.all([1, 2, 3, 4, 5].map((id) => versions.history([Note, id])));
    expect(histories.map((list) => list.map(({ tenantKey }) => tenantKey))).toEqual([
      ["7"],
      ["7", "8"],
      [null, null, "8"],
      ["7", "7", "8", "8"],
      [null],
    ]);
    expect(histories[3].map(({ baseVersion }) => baseVersion)).toEqual([null, 1, null, null]);
    expect(histories[3][3].state).toMatchObject({ team: 8, text: "a" });
    expect(await versions.fillTenants(Note)).toEqual({ filled: 0, unknown: 2 });

    // A process that does not have the option yet goes on writing, and eraseTenant() does not miss that.
    await before.manager.update(Note, 1, { text: "late" });
    expect(await versions.eraseTenant(7)).toEqual({ erased: 5 });
  });
});
