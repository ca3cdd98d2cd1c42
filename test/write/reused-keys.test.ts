import type { DataSource } from "typeorm";
import type { VersionRepository } from "typeorm-versioned";
import { annThenBob, entities, Patient, rewind, Visit } from "../fixtures/clinic";
import { describeEachCapture } from "../support/capture-modes";
import { expectRefusal } from "../support/refusals";

describeEachCapture("going back after a generated key was given out again", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  const reuse = (whileAnn?: (ann: Patient) => Promise<unknown>) => annThenBob({ dataSource, versions }, whileAnn);
  const refuses = (call: () => unknown, code: string, ...words: string[]) =>
    expectRefusal(dataSource, call, code, ...words);
  const names = async (record: Parameters<VersionRepository["history"]>[0]) =>
    (await versions.history(record)).map(({ state }) => state.name);
  const visit = async (reason: string, patient: Patient | null) =>
    (await dataSource.manager.insert(Visit, { reason, patient })).identifiers[0].id as number;
  beforeAll(async () => void ({ dataSource, versions } = await db.open(entities, { storage: "diff" })));

  it("never writes the earlier record over the newcomer", async () => {
    let draft;
    const { id, bob, ofAnn } = await reuse(
      async (ann) => (draft = await versions.draft(Object.assign(ann, { name: "D" }))),
    );
    await refuses(() => versions.revert(bob, ofAnn[2]), "CONFLICT", "another Patient", "fork()");
    await refuses(() => versions.preview([Patient, id, { version: 1 }], "latest"), "CONFLICT");
    await refuses(() => versions.revert(bob, 1), "VERSION_NOT_FOUND");
    await refuses(() => versions.publish(draft, { force: true }), "CONFLICT");
    for (const { changesetId } of ofAnn.slice(1)) {
      const conflicts = [{ entityType: "patient", entityId: String(id), fields: ["id"] }];
      expect(await versions.undo(changesetId)).toEqual({ ok: false, changesetId: null, conflicts });
      await refuses(() => versions.undo(changesetId, { force: true }), "CONFLICT", "another Patient");
    }
    expect(await versions.undo(ofAnn[0].changesetId, { force: true })).toMatchObject({ ok: true, changesetId: null });
    expect(await versions.revert(bob, "first")).toMatchObject({ id, name: "Bob" });
    expect(await versions.revert([Patient, id, { all: true }], 1)).toMatchObject({ id, name: "Ann" });
  });

  it("brings the earlier record back under a new key, with its own children and nothing of the newcomer", async () => {
    const { bob, ofAnn } = await reuse(async (ann) => {
      const id = await visit("Ann's", ann);
      await versions.snapshot(ann, { force: true });
      await dataSource.manager.delete(Visit, id);
    });
    await visit("Bob's", bob);
    const fork = await versions.fork(bob, ofAnn[2], { relations: { visits: true } });
    expect(
      await dataSource.manager.findOne(Patient, { where: { id: fork.id }, relations: { visits: true } }),
    ).toMatchObject({ name: "Ann A", pin: null, visits: [{ reason: "Ann's" }] });
    expect((await versions.offshoots(ofAnn[0])).length).toBe(1);
    expect(await versions.offshoots(bob)).toEqual([]);
    expect(await names(await versions.branch(bob, "latest"))).toEqual(["Bob", "Bob B", "Bob B"]);
  });

  it("does not hand the earlier record's children to the newcomer", async () => {
    let id = 0;
    await reuse(async (ann) => dataSource.manager.delete(Visit, (id = await visit("Ann's", ann))));
    const deletion = (await versions.get([Visit, id], "latest"))!;
    await refuses(() => versions.revert([Visit, id], 1), "MISSING_RELATION", "Visit.patient", "another record");
    await refuses(() => versions.fork([Visit, id], 1), "MISSING_RELATION");
    await refuses(() => versions.undo(deletion.changesetId, { force: true }), "MISSING_RELATION");
    expect(await versions.revert([Visit, id], 1, { values: { patient: null } })).toMatchObject({ reason: "Ann's" });
  });

  it("tells a child from an earlier one with its key", async () => {
    const { manager } = dataSource;
    const [first, second] = await manager.save(["First", "Second"].map((name) => manager.create(Patient, { name })));
    const id = await visit("Earlier", first);
    for (const patient of [first, second]) await versions.snapshot(patient, { force: true });
    await manager.delete(Visit, id);
    await rewind(dataSource, "visit", id);
    expect(await visit("Later", second)).toBe(id);
    const options = { relations: { visits: true } };
    await refuses(() => versions.revert(first, "latest", options), "CONFLICT", `Visit ${id}`);
    await versions.revert(second, "latest", options);
    expect(await manager.existsBy(Visit, { id })).toBe(false);
  });

  it("does not merge along the earlier record's branches", async () => {
    let branch!: Patient;
    const { bob } = await reuse(async (ann) => {
      branch = await versions.branch(ann, "latest");
      await dataSource.manager.delete(Patient, branch.id);
    });
    await versions.revert([Patient, branch.id], "latest");
    await refuses(() => versions.merge(branch, bob), "VERSION_NOT_FOUND", "no version in common");
  });

  it("gives a branch an unused key, and lets a fork start a record under a used one", async () => {
    const { manager } = dataSource;
    const [kept, gone] = await manager.save(["Kept", "Gone"].map((name) => manager.create(Patient, { name })));
    await manager.delete(Patient, gone.id);
    await rewind(dataSource, "patient", gone.id);
    const fork = await versions.fork(kept, 1);
    expect([fork.id, await names(fork)]).toEqual([gone.id, ["Kept"]]);
    await manager.delete(Patient, gone.id);
    await rewind(dataSource, "patient", gone.id);
    const branch = await versions.branch(kept, 1);
    expect([branch.id, await names(branch)]).toEqual([gone.id + 1, ["Kept", "Kept"]]);
  });

  it("redacts and purges one of the two records, and leaves the other whole", async () => {
    const { id, bob, ofAnn } = await reuse();
    const states = async (record: typeof bob | (typeof ofAnn)[0]) =>
      (await versions.history(record)).map(({ state }) => state);
    const ofBob = await states(bob);
    await versions.redact(ofAnn[0], ["name", "note"], { values: { name: "Gone" } });
    expect(await states(ofAnn[0])).toEqual([{ id }, { id }, { id }]);
    expect(await states(bob)).toEqual(ofBob);
    expect(await versions.redactions(bob)).toEqual([]);
    expect(await versions.redactions(ofAnn[0])).toHaveLength(1);
    expect(await versions.purge(ofAnn[0])).toEqual({ erased: 3 });
    await refuses(() => versions.purge(ofAnn[0]), "VERSION_NOT_FOUND");
    expect(await states(bob)).toEqual(ofBob);
    expect(await dataSource.manager.findOneBy(Patient, { id })).toMatchObject({ name: "Bob B" });

    const second = await reuse();
    await versions.redact(second.bob, ["note"]);
    expect((await states(second.bob)).some((state) => "note" in state)).toBe(false);
    expect(await versions.purge(second.bob)).toEqual({ erased: 2 });
    expect(await states(second.ofAnn[0])).toEqual(second.ofAnn.map(({ state }) => state));
  });

  it("leaves no note behind once all versions of the key are erased", async () => {
    const { id } = await reuse();
    await dataSource.manager.delete(Patient, id);
    expect(await versions.erase([Patient, id, { all: true }], "all")).toEqual({ erased: 6 });
    expect(await versions.createQueryBuilder("v", [Patient, id, { all: true }]).getCount()).toBe(0);
  });
});
