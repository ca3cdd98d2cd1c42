import { randomUUID } from "node:crypto";
import { Column, DeleteDateColumn, Entity, PrimaryColumn } from "typeorm";
import type { EntityVersion, VersionedOptions } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";

const salted = {
  to: (value?: string) => value && `${randomUUID()}:${value}`,
  from: (stored: string | null) => stored && stored.split(":")[1],
};

@Entity()
class Memo {
  @PrimaryColumn() id!: number;
  @Column() text!: string;
  @Column("varchar", { nullable: true, transformer: salted }) secret!: string | null;
  @DeleteDateColumn() deletedAt!: Date | null;
}

const AUTOS: VersionedOptions["auto"][] = [true, false, { create: false }, { update: false }, { delete: false }];

describeEachDatabase("what makes a version", (db) => {
  beforeAll(() => db.open([Memo], { entities: [Memo] }));
  let id = 0;

  it.each(AUTOS)("is the same for the recorder, hasChanges() and verify() under auto: %j", async (auto) => {
    const { dataSource, versions } = await db.connect([Memo], { entities: [[Memo, { auto }]] });
    const memos = dataSource.getRepository(Memo);
    const plain = (await db.connectPlain([Memo])).getRepository(Memo);
    const deletedAt = new Date("2026-01-01T00:00:00Z");
    const writes: [kind: string, before: Partial<Memo> | null, after: Partial<Memo> | null][] = [
      ["create", null, {}],
      ["update", {}, { text: "B" }],
      ["delete", {}, { deletedAt }],
      ["update", { deletedAt }, { deletedAt: null }],
      ["delete", {}, null],
    ];
    for (const [kind, before, after] of writes) {
      const [seen, unseen] = [++id, ++id];
      for (const each of before ? [seen, unseen] : []) {
        await plain.insert({ id: each, text: "A", ...before });
        await versions.snapshot([Memo, each]);
      }
      const entity = (key: number) => memos.create({ id: key, text: "A", ...after });
      const foretold = after && (await versions.hasChanges(entity(seen)));
      for (const [key, repository] of [[seen, memos] as const, [unseen, plain] as const]) {
        if (!after) await repository.delete(key);
        else await (before ? repository.update(key, after) : repository.insert(entity(key)));
      }

      const wanted = typeof auto === "boolean" ? auto : !(kind in auto!);
      const recorded = (await versions.count([Memo, seen])) > (before ? 1 : 0);
      const { problems } = await versions.verify(Memo);
      const reported = [seen, unseen].filter((key) => problems.some(({ entityId }) => entityId === String(key)));
      expect({ kind, recorded, foretold, reported }).toEqual({
        kind,
        recorded: wanted,
        foretold: after && wanted,
        reported: wanted ? [unseen] : [],
      });
    }
  });

  it("is not another ciphertext of the same value, for any call", async () => {
    const { dataSource, versions } = await db.connect([Memo], { entities: [Memo] });
    const memos = dataSource.getRepository(Memo);
    const memo = await memos.save(memos.create({ id: ++id, text: "0", secret: "a" }));
    for (const [index, secret] of ["a", "b", "b", "c"].entries()) {
      await memos.update(memo.id, { text: String(index + 1), secret });
    }
    await memos.update(memo.id, { secret: "c" });

    const numbers = (list: EntityVersion<Memo>[]) => list.map(({ version }) => version);
    const field = "secret";
    expect(numbers(await versions.history(memo, { field }))).toEqual([1, 3, 5]);
    expect(numbers(await versions.history(memo, { field, skip: 1, take: 1 }))).toEqual([3]);
    expect(numbers(await versions.history(memo, { field, order: "DESC", take: 2 }))).toEqual([5, 3]);
    expect(numbers(await versions.search(memo, { field }))).toEqual([5, 3, 1]);
    expect(await versions.count(memo, { field })).toBe(3);
    expect(await versions.count(memo, { field, skip: 1 })).toBe(2);
    expect(await versions.hasChanges(memos.create({ id: memo.id, secret: "c" }))).toBe(false);
    expect((await versions.snapshot(memo)).version).toBe(5);
  });
});
