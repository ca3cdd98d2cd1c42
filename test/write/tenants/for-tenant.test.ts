import type { DataSource } from "typeorm";
import { type EntityVersion, VersionRepository } from "typeorm-versioned";
import {
  ClosedProject,
  Organization,
  ORGANIZATIONS,
  Project,
  Task,
  TENANTS,
  Topic,
  Upload,
} from "../../fixtures/organizations";
import { describeEachDatabase } from "../../support/databases";

const OTHER_TENANT = { code: "OTHER_TENANT" };
const FUTURE = new Date("2999-01-01");

describeEachDatabase("forTenant()", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  let tenants = 0;
  let [a, b] = [0, 0];
  let own: VersionRepository;
  let other: VersionRepository;

  beforeAll(async () => {
    ({ dataSource, versions } = await db.open(ORGANIZATIONS, { ...TENANTS, storage: "diff" }));
  });
  beforeEach(async () => {
    [a, b] = [++tenants, ++tenants];
    await dataSource.manager.insert(Organization, [{ id: a }, { id: b }]);
    [own, other] = [versions.forTenant(a), versions.forTenant(String(b))];
  });

  const add = (organizationId: number, name: string, more = {}) =>
    dataSource.manager.save(dataSource.manager.create(Project, { organizationId, name, ...more }));
  const change = (project: Project, values: Partial<Project>) => dataSource.manager.update(Project, project.id, values);
  const nameOf = async ({ id }: Project) => (await dataSource.manager.findOneBy(Project, { id }))?.name;
  const numbers = (list: EntityVersion[]) => list.map(({ version }) => version);

  it("reads and restores the tenant's own records", async () => {
    const topic = await dataSource.manager.save(Topic, { name: "Shared" });
    const project = await add(a, "one", { topics: [topic] });
    const task = await dataSource.manager.save(Task, { organization: { id: a }, project, name: "t" });
    await add(b, "theirs");
    const start = (await own.changesets()).items[0];
    await change(project, { name: "two" });
    await dataSource.manager.delete(Task, task.id);

    expect((await own.timeline(project, { relations: { tasks: true } })).items).toHaveLength(4);
    expect((await own.deleted(Task)).items).toHaveLength(1);
    expect(await own.search(Project, { field: "name", old: "one" })).toHaveLength(1);
    expect((await own.describe(await own.history(project)))[0].changes).toContainEqual(
      expect.objectContaining({ field: "topics", newTitle: ["Shared"] }),
    );
    expect(
      await own.asOf(Project, start, "p").leftJoinAndSelect("p.tasks", "t").take(5).getManyAndCount(),
    ).toMatchObject([[{ name: "one", tasks: [{ name: "t" }] }], 1]);
    expect(await own.createQueryBuilder("v", Project).where("v.version = :n", { n: 2 }).getCount()).toBe(1);

    await own.revert(project, { changeset: start }, { relations: { tasks: true } });
    expect(await dataSource.manager.countBy(Task, { id: task.id })).toBe(1);
    expect(await own.undo((await own.changesets()).items[0])).toMatchObject({ ok: true });
    expect(await nameOf(project)).toBe("two");

    const branch = await own.branch(project, 1);
    await own.publish(await own.draft(Object.assign(branch, { brief: "short" })));
    expect(await own.merge(branch, project)).toMatchObject({ ok: true, entity: { brief: "short" } });
    const closed = await own.move(await own.clone(project), ClosedProject);
    expect(await own.purge(closed)).toEqual({ erased: 3 });
    await own.redact(branch, ["name"], { values: { name: "x" } });
    expect((await own.history(branch)).map(({ state }) => "name" in state)).toEqual([false, false, false, false]);
    await dataSource.query(`UPDATE project SET name = 'damaged' WHERE id = ${project.id}`);
    expect(await own.replay([Project], { overwrite: true })).toEqual({ written: 1 });
    expect(await nameOf(project)).toBe("two");
  });

  it("shows its part of a changeset that spans tenants, and cannot undo that", async () => {
    const [ours, theirs] = [await add(a, "a"), await add(b, "b")];
    await dataSource.manager.update(Project, [ours.id, theirs.id], { name: "both" });
    const [changeset] = (await own.changesets()).items;

    expect([changeset.count, (await versions.changesets()).items[0].count]).toEqual([1, 2]);
    expect(await own.changeset(changeset)).toMatchObject([{ entityId: String(ours.id) }]);
    expect(await own.get(ours, { changeset })).toMatchObject({ version: 2 });
    for (const each of [own, other])
      await expect(each.undo(changeset, { force: true })).rejects.toMatchObject(OTHER_TENANT);
    await expect(own.undo((await other.get(theirs, 1))!.changesetId)).rejects.toMatchObject({
      code: "VERSION_NOT_FOUND",
    });
    expect(await nameOf(ours)).toBe("both");
    expect(await versions.undo(changeset)).toMatchObject({ ok: true });
  });

  it("has no history of an entity without tenants, and makes none", async () => {
    const topic = await dataSource.manager.save(dataSource.manager.create(Topic, { name: "shared" }));
    expect(await own.history(topic)).toEqual([]);
    await expect(own.diff(topic, "live", "live")).rejects.toMatchObject({ code: "RECORD_NOT_FOUND" });
    for (const call of [
      () => own.snapshot(topic),
      () => own.clone(topic),
      () => own.purge(topic),
      () => own.draft(topic),
      () => own.replay(Topic),
    ]) {
      await expect(call()).rejects.toMatchObject(OTHER_TENANT);
    }
    expect(await versions.count(topic)).toBe(1);
  });

  it("joins the past of such an entity only along a relation of its own records", async () => {
    const topic = await dataSource.manager.save(Topic, { name: "then" });
    await add(a, "a", { topics: [topic] });
    const [then] = (await own.changesets()).items;
    await dataSource.manager.update(Topic, topic.id, { name: "now" });
    const projects = () => own.asOf(Project, then, "p");
    expect(await projects().leftJoinAndSelect("p.topics", "t").getMany()).toMatchObject([
      { topics: [{ name: "then" }] },
    ]);
    await expect(projects().innerJoin(Topic, "t", "1 = 1").getMany()).rejects.toMatchObject(OTHER_TENANT);
    expect(await own.asOf(Topic, then).getMany()).toEqual([]);
  });

  it("refuses a cascade to another tenant's rows, versioned or not", async () => {
    const [first, second] = [await add(a, "a"), await add(a, "a")];
    await dataSource.manager.save(Task, { organization: { id: b }, project: first, name: "t" });
    await dataSource.manager.save(Upload, { organizationId: b, project: second, name: "u" });
    for (const project of [first, second]) {
      await expect(own.undo((await own.get(project, 1))!.changesetId, { force: true })).rejects.toMatchObject(
        OTHER_TENANT,
      );
      expect(await nameOf(project)).toBe("a");
    }
  });

  it("makes no reference to another tenant's row", async () => {
    const task = await dataSource.manager.save(dataSource.manager.create(Task, { organization: { id: a }, name: "t" }));
    const values = { project: { id: (await add(b, "b")).id } };
    await expect(own.clone(task, { values })).rejects.toMatchObject(OTHER_TENANT);
    await expect(own.revert(task, 1, { values })).rejects.toMatchObject({ code: "MISSING_RELATION" });
  });

  it("keeps to its tenant inside a subscriber, and leaves the save() around it free", async () => {
    const [ours, theirs] = [await add(a, "a"), await add(b, "b")];
    await change(ours, { name: "a2" });
    const codes: unknown[] = [];
    const subscriber = {
      listenTo: () => Project,
      async beforeUpdate({ manager }: { manager: DataSource["manager"] }) {
        const inside = new VersionRepository(manager).forTenant(a);
        await inside.revert(ours, 1, { values: { organizationId: b } }).catch(({ code }) => codes.push(code));
        await inside.revert(ours, 1);
      },
    };
    dataSource.subscribers.push(subscriber);
    try {
      await dataSource.manager.save(Object.assign(theirs, { name: "b2" }));
    } finally {
      dataSource.subscribers.splice(dataSource.subscribers.indexOf(subscriber), 1);
    }
    expect(codes).toEqual(["OTHER_TENANT"]);
    expect([numbers(await own.history(ours)), numbers(await other.history(theirs))]).toEqual([
      [1, 2, 3],
      [1, 2],
    ]);
  });

  it("refuses what names no tenant", async () => {
    for (const id of [undefined, null, "", NaN, 1.5, {}, [1], true]) {
      expect(() => versions.forTenant(id as never)).toThrow(expect.objectContaining({ code: "INVALID_ARGUMENT" }));
    }
    await expect(versions.forTenant(() => undefined).changesets()).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
    const project = await add(a, "a");
    for (const id of [`0${a}`, `${a}abc`, `${a}.0`, "9".repeat(30)]) {
      await expect(versions.forTenant(id).clone(project)).rejects.toMatchObject({ code: "RECORD_NOT_FOUND" });
    }
    const without = await db.connect([Topic]);
    expect(() => without.versions.forTenant(1)).toThrow(expect.objectContaining({ code: "NOT_SET_UP" }));
  });

  describe("when a row changes tenant", () => {
    let project: Project;
    let heard: Record<"own" | "other", EntityVersion[]>;
    beforeEach(async () => {
      heard = { own: [], other: [] };
      const stops = [
        own.on("created", (each) => heard.own.push(each)),
        other.on("created", (each) => heard.other.push(each)),
      ];
      project = await add(a, "old name");
      await change(project, { organizationId: b, name: "new name" });
      await change(project, { brief: "later" });
      for (const stop of stops) stop();
    });

    it("leaves each tenant the versions of its time", async () => {
      expect([numbers(await own.history(project)), numbers(await other.history(project))]).toEqual([[1], [2, 3]]);
      expect([numbers(heard.own), numbers(heard.other)]).toEqual([[1], [2, 3]]);
      const before = (await own.get(project, 1))!.changesetId;
      const counts = [own, other].flatMap((each) =>
        [before, FUTURE].map((when) => each.asOf(Project, when).getCount()),
      );
      expect(await Promise.all(counts)).toEqual([1, 0, 0, 1]);
      expect([(await own.verify()).ok, (await other.verify()).ok]).toEqual([true, true]);
    });

    it("does not tell the new one what the row held before", async () => {
      const handover = (await other.get(project, 2))!;
      expect(handover).toMatchObject({
        event: "update",
        previous: null,
        changes: { name: { old: null, new: "new name" } },
      });
      const seen = [
        heard.other,
        await other.describe([handover]),
        await other.blame(project),
        await other.createQueryBuilder("v").select("v.previous", "previous").getRawMany(),
      ];
      expect(JSON.stringify(seen)).not.toContain("old name");
      expect(await other.search(Project, { field: "name", old: "old name" })).toEqual([]);
      expect((await versions.get(project, 2))!.previous).toEqual({ organizationId: a, name: "old name" });
    });

    it("lets neither take it back, or change the other's versions", async () => {
      const { changesetId } = (await other.get(project, 2))!;
      await expect(other.undo(changesetId, { force: true })).rejects.toMatchObject(OTHER_TENANT);
      await expect(other.revert(project, 1)).rejects.toMatchObject({ code: "VERSION_NOT_FOUND" });
      await expect(own.revert(project, 1)).rejects.toMatchObject({ code: "UNIQUE_CONFLICT" });
      await expect(own.purge(project)).rejects.toMatchObject(OTHER_TENANT);
      expect(await own.replay(undefined, { overwrite: true })).toEqual({ written: 0 });
      expect(await own.redact(project, ["name"])).toEqual({ versions: 1 });
      expect(await own.erase(project, "all")).toEqual({ erased: 1 });
      expect((await other.history(project)).map(({ state }) => state.name)).toEqual(["new name", "new name"]);
      expect(await nameOf(project)).toBe("new name");
    });

    it("counts a child that has left as removed", async () => {
      const parent = await add(a, "parent");
      const task = await dataSource.manager.save(Task, { organization: { id: a }, project: parent, name: "t" });
      const [changeset] = (await own.changesets()).items;
      await dataSource.manager.update(Task, task.id, { organization: { id: b } });
      const { related } = await own.diff(parent, { changeset }, "latest", { relations: { tasks: true } });
      expect(related).toMatchObject([{ status: "removed" }]);
    });

    it("loses to eraseTenant() what the new one's first version replaced", async () => {
      expect(await versions.eraseTenant(a)).toEqual({ erased: 2 });
      expect(await versions.history(project)).toMatchObject([
        { state: { name: "new name" } },
        { state: { brief: "later" } },
      ]);
      expect((await versions.get(project, 2))!.previous).toEqual({ organizationId: a });
    });
  });

  it("leaves nothing of an erased tenant whose records were moved or branched", async () => {
    const project = await add(a, "moved away");
    await own.branch(project, 1);
    await own.move(await own.move(project, ClosedProject), Project);
    await own.eraseTenant(a, { batchSize: 1 });
    const rows = await dataSource.query("SELECT tenant_key, state FROM entity_version");
    expect(rows.filter((row) => row.tenant_key === String(a) || JSON.stringify(row).includes("moved away"))).toEqual(
      [],
    );
  });

  it("erases all history of a tenant in batches, and no other", async () => {
    const [ours, theirs] = [await add(a, "erased"), await add(b, "b")];
    for (const n of [1, 2, 3]) await dataSource.manager.update(Project, [ours.id, theirs.id], { name: `n${n}` });
    await own.draft(Object.assign(ours, { name: "erased" }));
    await own.pin(ours, 2);
    await expect(own.eraseTenant(a)).rejects.toMatchObject({ code: "PROTECTED_VERSION" });
    expect(await own.count(ours)).toBe(4);

    const onProgress = jest.fn();
    expect(await own.eraseTenant(a, { force: true, batchSize: 2, onProgress })).toEqual({ erased: 5 });
    expect(onProgress).toHaveBeenCalledTimes(3);
    expect(
      await versions
        .createQueryBuilder("v")
        .where("v.tenantKey = :key", { key: String(a) })
        .getCount(),
    ).toBe(0);
    expect((await other.history(theirs)).map(({ state }) => state.name)).toEqual(["b", "n1", "n2", "n3"]);
    // Only a part of that transaction is left.
    await expect(other.undo((await other.get(theirs, 4))!.changesetId)).rejects.toMatchObject({
      code: "VERSION_NOT_FOUND",
    });
    expect(await nameOf(ours)).toBe("n3");
  });
});

describeEachDatabase("forTenant() with several version tables", (db) => {
  it("keeps to its tenant in each of them", async () => {
    const separateTables = [{ name: "task_version", entities: [Task] }];
    const { dataSource, versions } = await db.open(
      ORGANIZATIONS,
      { ...TENANTS, separateTables },
      { entityPrefix: "app_" },
    );
    await dataSource.transaction(async (manager) => {
      await manager.insert(Organization, { id: 1 });
      await manager.insert(Task, { organization: { id: 1 }, name: "ours" });
    });
    await dataSource.transaction(async (manager) => {
      await manager.insert(Organization, { id: 2 });
      await manager.insert(Task, { organization: { id: 2 }, name: "theirs" });
      await manager.update(Organization, 1, { name: "ours" });
    });
    const own = versions.forTenant(1);
    const { items } = await own.changesets();
    expect(items.map(({ count }) => count).sort()).toEqual([1, 2]);
    expect(await own.byActor(null)).toHaveLength(3);
    expect(await own.createQueryBuilder("v", Task).orWhere("1 = 1").getMany()).toMatchObject([
      { state: { name: "ours" } },
    ]);
    await expect(own.undo(items.find(({ count }) => count === 1)!)).rejects.toMatchObject(OTHER_TENANT);
    expect(await own.eraseTenant(1)).toEqual({ erased: 3 });
    expect((await versions.byActor(null)).map(({ tenantKey }) => tenantKey)).toEqual(["2", "2"]);
  });
});
