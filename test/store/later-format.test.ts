import { EntitySchema } from "typeorm";
import { describeEachCapture } from "../support/capture-modes";
import { expectRefusal } from "../support/refusals";

const Memo = new EntitySchema<any>({
  name: "memo",
  columns: { id: { type: Number, primary: true }, text: { type: String } },
});

describeEachCapture("history that a later release has written", (db) => {
  let on: Awaited<ReturnType<typeof db.open>>;
  beforeAll(async () => {
    on = await db.open([Memo], { entities: "all" });
    await on.dataSource.manager.insert(
      Memo,
      [1, 2].map((id) => ({ id, text: "a" })),
    );
    await on.dataSource.manager.update(Memo, 1, { text: "b" });
    await on.dataSource.query("UPDATE entity_version SET format = 2 WHERE entity_id = '1'");
  });

  const memo = [Memo, 1] as const;
  it.each<[string, () => unknown]>([
    ["history()", () => on.versions.history(memo)],
    ["get()", () => on.versions.get(memo, 1)],
    ["diff()", () => on.versions.diff(memo, 1, 2)],
    ["revert()", () => on.versions.revert(memo, 1)],
    ["redact()", () => on.versions.redact(memo, ["text"], { values: { text: "c" } })],
    ["save()", () => on.dataSource.manager.save(Memo, { id: 1, text: "c" })],
    ["update()", () => on.dataSource.manager.update(Memo, 1, { text: "c" })],
    ["delete()", () => on.dataSource.manager.delete(Memo, 1)],
  ])("is refused by %s, which writes nothing", (_, call) =>
    expectRefusal(on.dataSource, call, "FORMAT_TOO_NEW", "Upgrade typeorm-versioned"),
  );

  it("does not stand in the way of other records", async () => {
    await on.dataSource.manager.update(Memo, 2, { text: "b" });
    expect(await on.versions.count([Memo, 2])).toBe(2);
  });
});
