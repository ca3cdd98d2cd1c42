import { type DataSource, EntitySchema, In } from "typeorm";
import { type VersionRepository, withoutVersioning, withVersionContext } from "typeorm-versioned";
import { ClosedProject, Organization, ORGANIZATIONS, Project, Task, TENANTS, Topic } from "../fixtures/organizations";
import { describeEachCapture } from "../support/capture-modes";
import { describeEachDatabase, STORAGES } from "../support/databases";

for (const storage of STORAGES) {
  describeEachCapture(`the tenant of a version, with ${storage} storage`, (db) => {
    let dataSource: DataSource;
    let versions: VersionRepository;
    beforeAll(async () => {
      ({ dataSource, versions } = await db.open(ORGANIZATIONS, { ...TENANTS, storage }));
      await dataSource.manager.save(Organization, [{ id: 1 }, { id: 2 }]);
    });

    const add = (organizationId: number | null) =>
      dataSource.manager.save(dataSource.manager.create(Project, { organizationId, name: "a" }));
    const stamps = async (record: object) =>
      (await versions.history(record)).map(({ event, tenantKey }) => `${event} ${tenantKey}`);

    it("is that of the row, for each kind of write", async () => {
      const { manager } = dataSource;
      const [first, second] = await manager.save(
        manager.create(
          Project,
          [1, 2].map((organizationId) => ({ organizationId, name: "a" })),
        ),
      );
      const { identifiers } = await manager.insert(Project, { organizationId: 2, name: "a" });
      await manager.update(Project, first.id, { name: "b" });
      await manager.update(Project, { id: In([first.id, second.id]) }, { name: "c" });
      await manager.upsert(Organization, { id: 2, name: "d" }, ["id"]);
      const topic = await manager.save(manager.create(Topic, { name: "shared" }));
      await manager.createQueryBuilder().relation(Project, "topics").of(first).add(topic);
      const task = await manager.save(manager.create(Task, { organization: { id: 1 }, project: first, name: "t" }));
      await manager.delete(Project, [first.id, second.id]);

      expect(await stamps(first)).toEqual(["create 1", "update 1", "update 1", "update 1", "delete 1"]);
      expect(await stamps(second)).toEqual(["create 2", "update 2", "delete 2"]);
      expect(await stamps([Project, identifiers[0]])).toEqual(["create 2"]);
      expect(await stamps(task)).toEqual(["create 1", "delete 1"]);
      expect(await stamps([Organization, 2])).toEqual(["create 2", "update 2"]);
      expect(await stamps(topic)).toEqual(["create null"]);
      expect(await stamps(await add(null))).toEqual(["create null"]);
    });

    it("is the new one where a row changes tenant, and such a version is stored whole", async () => {
      const project = await withoutVersioning(() => add(1));
      await dataSource.manager.update(Project, project.id, { organizationId: 2 });
      await dataSource.manager.update(Project, project.id, { name: "b" });
      await withVersionContext({ amend: true }, () =>
        dataSource.manager.update(Project, project.id, { organizationId: 1 }),
      );
      await dataSource.manager.update(Project, project.id, { organizationId: 2 });

      expect(await stamps(project)).toEqual(["baseline 1", "update 2", "update 2", "update 1", "update 2"]);
      const bases = (await versions.history(project)).map(({ baseVersion }) => baseVersion);
      expect(bases).toEqual([null, null, storage === "diff" ? 2 : null, null, null]);
    });

    it("is given to baselines, snapshots, drafts, notes, branches and moves", async () => {
      const project = await withoutVersioning(() => add(2));
      await versions.backfill(Project);
      await versions.snapshot(project, { force: true, only: ["name"] });
      const draft = await versions.draft(Object.assign(project, { name: "b", organizationId: 1 }));
      const branch = await versions.branch(project, 1);
      const closed = await versions.move(project, ClosedProject);
      await versions.redact(project, ["name"]);

      expect(draft.tenantKey).toBe("2");
      expect(await stamps(branch)).toEqual(["baseline 2", "branch 2"]);
      expect(await stamps(project)).toEqual(["baseline 2", "snapshot 2", "delete 2"]);
      expect(await stamps(closed)).toEqual(["create 2"]);
      expect((await versions.redactions(project))[0].tenantKey).toBe("2");
      await expect(versions.redact(branch, ["organizationId"])).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
    });

    if (db.mode === "triggers") {
      it("is not left to triggers that were made for another field", async () => {
        const changed = await db.connect(ORGANIZATIONS, {
          ...TENANTS,
          storage,
          entities: [[Project, { tenant: "name" }]],
        });
        await expect(changed.dataSource.manager.insert(Project, { name: "a" })).rejects.toMatchObject({
          code: "TRIGGERS_OUTDATED",
        });
      });

      it("is given to the versions of plain SQL", async () => {
        const project = await add(1);
        const plain = await db.connectPlain([]);
        await plain.query(`UPDATE project SET "organizationId" = 2 WHERE id = ${project.id}`);
        await plain.query(`DELETE FROM project WHERE id = ${project.id}`);
        expect(await stamps(project)).toEqual(["create 1", "update 2", "delete 2"]);
      });
    }
  });
}

describeEachCapture("tenants that are named by other types", (db) => {
  const UUID = "0b9f8c3e-7a41-4d2b-9c55-1f2e3d4c5b6a";
  const types = {
    text: ["varchar", 'it\'s "acme" é'],
    big: ["bigint", "9007199254740993"],
    uuid: [db.kind === "postgres" ? "uuid" : "varchar", UUID],
  } as const;
  const schemas = Object.entries(types).map(
    ([name, [type]]) =>
      new EntitySchema<any>({
        name: `by_${name}`,
        columns: {
          id: { type: Number, primary: true },
          owner: { type, name: "owner_key", select: false },
          n: { type: Number, default: 0 },
        },
      }),
  );

  it("stamps them alike in each way of writing, also where the field is not selected", async () => {
    const { dataSource, versions } = await db.open(schemas, { entities: "all", tenant: "owner" });
    for (const [at, [, owner]] of Object.values(types).entries()) {
      await dataSource.manager.insert(schemas[at], { id: 1, owner });
      await dataSource.manager.update(schemas[at], 1, { n: 1 });
      const own = versions.forTenant(owner);
      await own.revert([schemas[at], 1], 1);
      await dataSource.manager.delete(schemas[at], 1);
      expect((await own.history([schemas[at], 1])).map(({ tenantKey }) => tenantKey)).toEqual(Array(4).fill(owner));
      // No other table's column can hold it, which must not fail a query.
      expect(await own.verify()).toMatchObject({ ok: true, checked: 1 });
    }
  });
});

describeEachDatabase(
  "the option tenant",
  (db) => {
    it.each([
      [{ tenant: "" }, /must name a field/],
      [
        { tenant: "organisationId", entities: [[Organization, { tenant: false }]] },
        /no entity has the field "organisationId"/,
      ],
      [{ tenant: "topics" }, /must be a text, integer/],
      [{ ...TENANTS, entities: [[Project, { except: ["organizationId"] }]] }, /cannot be ignored/],
      [{ ...TENANTS, entities: [[Project, { minor: ["organizationId"] }]] }, /"minor" cannot name its tenant/],
      [
        { ...TENANTS, entities: [[Project, { onStore: { organizationId: () => 0 } }]] },
        /"onStore" cannot name its tenant/,
      ],
      [{ ...TENANTS, entities: [[Project, { tenant: "owner" }]] }, /must name one of its fields/],
      [{}, /needs one in withVersioning/],
    ])("refuses %j", async (options, message) => {
      await expect(db.connect(ORGANIZATIONS, options as never)).rejects.toMatchObject({
        code: "INVALID_OPTION",
        message: expect.stringMatching(message),
      });
    });
  },
  ["sqlite"],
);
