import { Column, Entity, PrimaryGeneratedColumn } from "typeorm";
import { Versioned } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { insertAsGiven } from "../support/seeding";

@Entity()
@Versioned()
class Ticket {
  @PrimaryGeneratedColumn() id!: number;
  @Column("int") step!: number;
}

describeEachDatabase("the limits of the records that had one key", (db) => {
  // The records have the versions 1 to 6, 7 to 9, 10 to 15 and 16 to 20. 2 and 19 are pinned, and 10 is erased.
  it.each([
    [{ count: 2 }, [2, 5, 6, 8, 9, 14, 15, 18, 19, 20]],
    [{ count: 1, first: true }, [1, 2, 6, 7, 9, 11, 15, 16, 19, 20]],
  ])("are the same in listings and in pruning under %j", async (keep, expected) => {
    const { dataSource, versions } = await db.open([Ticket], { keep: { ...keep, onWrite: false } });
    const key = [Ticket, 1, { all: true }] as const;
    let number = 0;
    const written = async (): Promise<void> => {
      if ([2, 19].includes(++number)) await versions.pin(key, number);
      if (number === 11) await versions.erase(key, 10);
    };
    for (const edits of [4, 1, 4, 4]) {
      if (number > 0) await dataSource.manager.delete(Ticket, 1).then(written);
      await insertAsGiven(dataSource.manager, Ticket, [{ id: 1, step: 0 }]).then(written);
      for (let step = 1; step <= edits; step++) await dataSource.manager.update(Ticket, 1, { step }).then(written);
    }

    expect((await versions.history(key)).map(({ version }) => version)).toEqual(expected);
    expect((await versions.changesets()).items).toHaveLength(expected.length);
    await versions.prune();
    const stored = await dataSource.query("SELECT version FROM entity_version WHERE version > 0 ORDER BY version");
    expect(stored).toEqual(expected.map((version) => ({ version })));
  });
});
