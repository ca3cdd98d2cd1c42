import type { DataSource } from "typeorm";
import { EntityVersion, VersionRepository, withVersionContext } from "typeorm-versioned";
import { annThenBob, Chart, entities, FormerPatient, Patient, rewind, Room } from "../fixtures/clinic";
import { describeEachCapture } from "../support/capture-modes";
import { expectError } from "../support/refusals";

const story = (list: EntityVersion[]) => list.map(({ version, state }) => `${version} ${state.name as string}`);
const [ANN, BOB] = [
  ["1 Ann", "2 Ann A", "3 Ann A"],
  ["4 Bob", "5 Bob B"],
];

describeEachCapture("a generated key that is given out again", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  const reuse = (whileAnn?: (ann: Patient) => Promise<unknown>) => annThenBob({ dataSource, versions }, whileAnn);
  beforeAll(async () => void ({ dataSource, versions } = await db.open(entities, { storage: "diff" })));

  it("starts a record that has none of the earlier one's past", async () => {
    const { bob, ofAnn } = await reuse((ann) => versions.draft(Object.assign(ann, { name: "Ann D" })));
    expect(story(await versions.history(bob))).toEqual(BOB);
    expect(story(await versions.createQueryBuilder("v", bob).orderBy("v.id").getMany())).toEqual(BOB);
    expect(await versions.count(bob)).toBe(2);
    expect(await versions.get(bob, "first")).toMatchObject({ version: 4 });
    expect(await versions.get(bob, 1)).toBeNull();
    expect(await versions.get(bob, { label: "admitted" })).toBeNull();
    expect(await versions.previous((await versions.get(bob, 4))!)).toBeNull();
    expect(await versions.drafts(bob)).toEqual([]);
    expect(await versions.search(bob, { field: "name", new: "Ann" })).toEqual([]);
    expect((await versions.blame(bob)).note.version.version).toBe(4);
    expect(await versions.next(ofAnn[2])).toBeNull();
    expect(await versions.loadRecord(ofAnn[2])).toBeNull();
    await expectError(() => versions.diff(bob, 1), "VERSION_NOT_FOUND", "An earlier record had its key");
  });

  it("leaves the earlier record reachable by its versions and by an option", async () => {
    const { id, bob, ofAnn } = await reuse();
    for (const ann of [ofAnn[1], [Patient, id, { version: 3 }] as const]) {
      expect(story(await versions.history(ann))).toEqual(ANN);
      expect(story(await versions.createQueryBuilder("v", ann).orderBy("v.id").getMany())).toEqual(ANN);
      expect((await versions.blame(ann)).name.value).toBe("Ann A");
      await expectError(() => versions.diff(ann, 1, "live"), "RECORD_NOT_FOUND");
      await expectError(() => versions.snapshot(ann), "CONFLICT", "another Patient");
      await expectError(() => versions.clone(ann), "CONFLICT", "another Patient");
    }
    expect(story(await versions.history([Patient, id, { all: true }]))).toEqual([...ANN, ...BOB]);
    expect((await versions.diff(bob, ofAnn[0])).changes).toEqual({ name: { old: "Ann", new: "Ann A" } });
    await expectError(() => versions.history([Patient, id, { version: 9 }]), "VERSION_NOT_FOUND");
    await expectError(() => versions.history([Patient, id, { version: 1, all: true }]), "INVALID_OPTION");
  });

  it("does not pass on what the earlier record did as an actor", async () => {
    const { manager } = dataSource;
    const { id, bob, ofAnn } = await reuse((actor) =>
      withVersionContext({ actor }, () => manager.insert(Room, { number: 1, name: "By Ann" })),
    );
    await withVersionContext({ actor: bob }, () => manager.update(Room, 1, { name: "By Bob" }));
    const [byAnn, byBob] = await versions.history([Room, 1]);
    expect(story(await versions.byActor(bob))).toEqual(["2 By Bob"]);
    expect(story(await versions.history([Room, 1], { actor: bob }))).toEqual(["2 By Bob"]);
    expect((await versions.changesets({ actor: bob })).items).toHaveLength(1);
    expect(story(await versions.byActor(ofAnn[0]))).toEqual(["1 By Ann"]);
    expect(await versions.byActor({ type: "patient", id, all: true })).toHaveLength(2);
    expect(await versions.loadActor(byAnn)).toBeNull();
    expect(await versions.loadActor(byBob)).toMatchObject({ name: "Bob B" });
    expect(await versions.anonymize(ofAnn[0])).toEqual({ versions: 1 });
    expect((await versions.history([Room, 1])).map(({ actorId }) => actorId)).toEqual(["[anonymized]", String(id)]);
  });

  it("stays another record when the versions between the two are erased", async () => {
    const { id, bob, ofAnn } = await reuse();
    await versions.erase(bob, [ofAnn[2]]);
    await versions.erase(bob, "first");
    expect(story(await versions.history(bob))).toEqual(["5 Bob B"]);
    expect(await versions.erase(bob, "all")).toEqual({ erased: 1 });
    expect(await versions.history(bob)).toEqual([]);
    await dataSource.manager.update(Patient, id, { name: "Bob C" });
    expect((await versions.history(bob)).at(0)!.state.name).toMatch(/^Bob/);
    expect(story(await versions.history(ofAnn[0]))).toEqual(ANN.slice(0, 2));
    expect(await versions.createQueryBuilder("v", bob).where("v.version IS NULL").getCount()).toBe(0);
    const note = await dataSource.createQueryBuilder(EntityVersion, "v").where("v.event = 'reuse'").getOneOrFail();
    expect([note.version, note.state, note.previous, note.actorId]).toEqual([null, { "(version)": 4 }, null, null]);
  });

  it("gives each record its own limits of retention", async () => {
    const { manager } = dataSource;
    for (const who of ["Ann", "Bob"]) {
      await manager.insert(Chart, { name: `${who} 1` });
      for (const step of [2, 3, 4]) await manager.update(Chart, 1, { name: `${who} ${step}` });
      if (who === "Ann") await manager.delete(Chart, 1).then(() => rewind(dataSource, "chart", 1));
    }
    const kept = ["1 Ann 1", "4 Ann 4", "5 Ann 4", "6 Bob 1", "8 Bob 3", "9 Bob 4"];
    expect(story(await versions.history([Chart, 1]))).toEqual(kept.slice(3));
    expect(story(await versions.history([Chart, 1, { all: true }]))).toEqual(kept);
    await versions.prune(Chart);
    expect(story(await versions.createQueryBuilder("v", Chart).orderBy("v.id").getMany())).toEqual(kept);
    expect((await versions.changesets({ entity: Chart })).items).toHaveLength(kept.length);
  });

  it("is noticed in a long history that was read before, and forgotten when it is rolled back", async () => {
    const { manager } = dataSource;
    const { id } = await manager.save(manager.create(Patient, { name: "Ann" }));
    await dataSource.query(
      `UPDATE entity_version SET version = 5000 WHERE entity_type = 'patient' AND entity_id = '${id}'`,
    );
    expect(await versions.count([Patient, id])).toBe(1);
    await manager.delete(Patient, id);
    await rewind(dataSource, "patient", id);
    const failed = dataSource.transaction(async (inside) => {
      await inside.insert(Patient, { name: "Bob" });
      throw new Error(story(await new VersionRepository(inside).history([Patient, id])).join());
    });
    await expect(failed).rejects.toThrow(/^5002 Bob$/);
    expect(story(await versions.history([Patient, id]))).toEqual(["5000 Ann", "5001 Ann"]);
  });

  it("is the same record when that was moved away and back", async () => {
    const { id } = await dataSource.manager.save(dataSource.manager.create(Patient, { name: "Ann" }));
    await versions.move([Patient, id], FormerPatient);
    await versions.move([FormerPatient, id], Patient);
    expect((await versions.history([Patient, id])).map(({ event }) => event)).toEqual(["create", "delete", "create"]);
  });

  it("is unlike a natural key, which keeps one history", async () => {
    await dataSource.manager.insert(Room, { number: 2, name: "A" });
    await dataSource.manager.delete(Room, 2);
    await dataSource.manager.insert(Room, { number: 2, name: "B" });
    expect(story(await versions.history([Room, 2]))).toEqual(["1 A", "2 A", "3 B"]);
  });
});
