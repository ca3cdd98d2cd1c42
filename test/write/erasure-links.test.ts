import { Column, Entity, PrimaryColumn, PrimaryGeneratedColumn } from "typeorm";
import { Versioned, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { insertAsGiven } from "../support/seeding";

abstract class Person {
  @PrimaryColumn("int") id!: number;
  @Column("varchar", { nullable: true }) name!: string | null;
}

@Entity("guest")
@Versioned()
class Guest extends Person {}

@Entity("waiting")
class Waiting extends Person {}

@Entity("resident")
@Versioned({ keep: { count: 1 } })
class Resident extends Person {}

@Entity("patient")
@Versioned()
class Patient {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar", { nullable: true }) name!: string | null;
}

describeEachDatabase("erasing history that is hard to find", (db) => {
  it("follows a move from a plain table whose creation was pruned", async () => {
    const { dataSource, versions } = await db.open([Guest, Waiting, Resident]);
    await dataSource.manager.insert(Guest, { id: 1, name: "secret" });
    await versions.move([Guest, 1], Waiting, { values: { id: 2 } });
    await versions.move([Waiting, 2], Resident, { values: { id: 3 } });
    await dataSource.manager.update(Resident, 3, { name: "other" });
    expect(await versions.count([Resident, 3])).toBe(1);
    expect(await versions.purge([Resident, 3])).toEqual({ erased: 3 });
    expect(await dataSource.query("SELECT id FROM entity_version WHERE event <> 'partial'")).toEqual([]);
  });

  it.each([Guest, Waiting])("spares the record whose two keys another has taken, by way of %p", async (Between) => {
    const { dataSource, versions } = await db.open([Patient, Guest, Waiting, Resident]);
    await dataSource.manager.insert(Patient, [{ name: "first" }, { name: "returning" }]);
    await versions.move([Patient, 1], Between);
    await versions.move([Patient, 2], Between);
    await versions.move([Between, 1], Resident);
    await dataSource.manager.insert(Between, { id: 1, name: "second" });
    await versions.move([Between, 1], Patient);
    await versions.move([Between, 2], Patient);

    const names = async (id: number) => (await versions.history([Patient, id])).map(({ state }) => state.name);
    expect(await names(1)).toEqual(["second"]);
    expect(await names(2)).toEqual(["returning", "returning", "returning"]);
    await versions.purge([Patient, 1]);
    expect(await versions.history([Patient, 1, { all: true }])).toMatchObject([
      { state: { name: "first" } },
      { state: { name: "first" } },
    ]);
    expect(await versions.count([Resident, 1])).toBe(1);
  });

  it("does not credit what a purged record did to the one that had its key before", async () => {
    const { dataSource, versions } = await db.open([Patient, Guest]);
    const { manager } = dataSource;
    const deletions = [];
    for (const [id, name] of ["first", "second"].entries()) {
      await insertAsGiven(manager, Patient, [{ id: 1, name }]);
      const context = { actor: manager.create(Patient, { id: 1 }), comment: `by the ${name}` };
      await withVersionContext(context, () => manager.insert(Guest, { id }));
      await manager.delete(Patient, 1);
      deletions.push((await versions.get([Patient, 1], "latest"))!);
    }
    await versions.purge(deletions[1]);
    expect(JSON.stringify(await dataSource.query("SELECT state FROM entity_version"))).not.toContain("second");
    expect(await versions.history([Patient, 1, { all: true }])).toHaveLength(2);
    await versions.anonymize(deletions[0], { clear: ["comment"] });
    expect(await versions.get([Guest, 0], 1)).toMatchObject({ comment: null });
    expect(await versions.get([Guest, 1], 1)).toMatchObject({ comment: "by the second" });

    await insertAsGiven(manager, Patient, [{ id: 1, name: "third" }]);
    expect(await versions.history([Patient, 1])).toMatchObject([{ state: { name: "third" } }]);
    expect(await versions.byActor(manager.create(Patient, { id: 1 }))).toEqual([]);
  });

  it("refuses while a former name holds the record", async () => {
    const { dataSource, versions } = await db.open([Guest]);
    await dataSource.manager.insert(Guest, { id: 1, name: "secret" });
    await dataSource.query("UPDATE entity_version SET entity_type = 'visitor'");
    await dataSource.manager.insert(Guest, { id: 2, name: "later" });
    const refusal = { code: "SCHEMA_MISMATCH", message: expect.stringContaining('"visitor", { renameTo: "guest" }') };
    await expect(versions.purge([Guest, 1])).rejects.toMatchObject(refusal);
    await expect(versions.redact([Guest, 1], ["name"], { values: { name: null } })).rejects.toMatchObject(refusal);
    expect(await dataSource.manager.findOneBy(Guest, { id: 1 })).toMatchObject({ name: "secret" });
    expect(await versions.purge([Guest, 2])).toEqual({ erased: 1 });
    expect(await versions.purge([Guest, 1], { ignoreUnclaimed: true })).toEqual({ erased: 0 });
  });
});
