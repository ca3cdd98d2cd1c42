import { type EntityVersion, VersionRepository, withVersionContext } from "typeorm-versioned";
import { Chart, entities, Patient, Room } from "../fixtures/clinic";
import { describeEachCapture } from "../support/capture-modes";
import { expectRefusal } from "../support/refusals";
import { insertAsGiven } from "../support/seeding";

const names = (list: EntityVersion[]) => list.map(({ state }) => state.name);

describeEachCapture(
  "a version table on PostgreSQL",
  (db) => {
    it("tells the records of one key apart although its sequence has a cache", async () => {
      const { dataSource, versions } = await db.open(entities);
      await dataSource.query("ALTER SEQUENCE entity_version_id_seq CACHE 50");
      const runners = [dataSource.createQueryRunner(), dataSource.createQueryRunner()];
      const [low, high] = runners.map(({ manager }) => manager);
      const actor = low.create(Patient, { id: 1 });
      for (const entity of [Chart, Patient]) {
        await insertAsGiven(low, entity, [{ id: 1, name: "Ann" }]);
        await withVersionContext({ actor }, () => high.update(entity, 1, { name: "Ann A" }));
        await low.delete(entity, 1);
        await insertAsGiven(high, entity, [{ id: 1, name: "Bob" }]);
        for (const name of ["Bob B", "Bob C", "Bob D"]) await low.update(entity, 1, { name });
      }
      await new VersionRepository(low).draft(low.create(Patient, { id: 1, name: "Bob E" }));
      await withVersionContext({ actor }, () => low.insert(Room, { number: 1, name: "Bob's" }));
      await Promise.all(runners.map((runner) => runner.release()));

      const [ann, bob] = [[Patient, 1, { version: 2 }] as const, [Patient, 1] as const];
      const ofBob = ["Bob", "Bob B", "Bob C", "Bob D"];
      expect(names(await versions.history(ann))).toEqual(["Ann", "Ann A", "Ann A"]);
      expect(names(await versions.history(bob))).toEqual(ofBob);
      expect(names(await versions.createQueryBuilder("v", bob).orderBy("v.version").getMany())).toEqual([
        ...ofBob,
        "Bob E",
      ]);
      expect(names(await versions.byActor(actor))).toEqual(["Bob's"]);

      await versions.prune(Chart);
      expect(names(await versions.history([Chart, 1, { all: true }]))).toEqual([
        "Ann",
        "Ann A",
        "Ann A",
        "Bob",
        "Bob C",
        "Bob D",
      ]);
      await versions.erase(bob, 4);
      expect(await versions.purge(ann)).toEqual({ erased: 3 });
      expect(names([...(await versions.history(bob)), ...(await versions.drafts(bob))])).toEqual([
        ...ofBob.slice(1),
        "Bob E",
      ]);
    });

    it("replays and merges in the order of history although its sequence has a cache", async () => {
      const { dataSource, versions } = await db.open(entities);
      await dataSource.query("ALTER SEQUENCE entity_version_id_seq CACHE 50");
      const runners = [dataSource.createQueryRunner(), dataSource.createQueryRunner()];
      const [low, high] = runners.map(({ manager }) => manager);
      const ann = await low.save(low.create(Patient, { name: "Ann" }));
      await high.update(Patient, ann.id, { name: "Ann A" });
      await low.update(Patient, ann.id, { name: "Ann B" });
      await versions.replay(Patient, { at: (await versions.get(ann, 2))!.changesetId, overwrite: true });
      expect(await low.findOneBy(Patient, { id: ann.id })).toMatchObject({ name: "Ann A" });

      await high.update(Patient, ann.id, { name: "Ann C" });
      const branch = await new VersionRepository(high).branch(ann, "latest");
      for (const name of ["Ann D", "Ann C"]) {
        await low.update(Patient, branch.id, { name });
        expect(await new VersionRepository(low).merge(branch, ann)).toMatchObject({ ok: true, entity: { name } });
      }
      await Promise.all(runners.map((runner) => runner.release()));
    });

    it("is never erased from a snapshot, which may lack a draft", async () => {
      const extra = { options: "-c default_transaction_isolation=serializable" };
      const { dataSource, versions } = await db.open(entities, {}, { extra });
      const room = await dataSource.manager.save(dataSource.manager.create(Room, { number: 1, name: "Ann's" }));
      for (const erase of [
        (own: VersionRepository) => own.redact(room, ["name"]),
        (own: VersionRepository) => own.purge(room),
      ]) {
        const inside = () => dataSource.transaction<unknown>((manager) => erase(new VersionRepository(manager)));
        await expectRefusal(dataSource, inside, "NOT_SUPPORTED", "READ COMMITTED");
      }
      expect(await versions.redact(room, ["name"])).toEqual({ versions: 1 });
      expect(await versions.purge(room)).toEqual({ erased: 1 });
    });
  },
  ["postgres"],
);
