// The same calls are made on ordinary tables and in each layout, and must give the same results.
import { DataSource, type DataSourceOptions, type EntityManager } from "typeorm";
import { VersionRepository, withVersionContext, withVersioning } from "typeorm-versioned";
import { ClosedProject, ORGANIZATIONS, Project, Task, TENANTS, Topic } from "../../fixtures/organizations";
import { CITUS_LAYOUTS } from "../../support/citus";
import { describeOnCitus } from "../../support/databases";

type Step = (v: VersionRepository, m: EntityManager) => Promise<unknown>;

const [FIRST, SECOND, BRANCH] = [1, 2, 4].map((id): [typeof Project, number] => [Project, id]);
const FUTURE = new Date("2999-01-01");
const TASKS = { relations: { tasks: true } } as const;
const changesetOf = async (v: VersionRepository, version: number | "latest") =>
  (await v.get(FIRST, version))!.changesetId;
const edited = (name: string) => Object.assign(new Project(), { id: 1, name });

const STEPS: Record<string, Step> = {
  async "save() of graphs"(_, m) {
    await m.insert("Organization", [{ id: 1 }, { id: 2 }]);
    const topics = await m.save(Topic, [{ name: "a" }, { name: "b" }]);
    const projects = await m.save(
      Project,
      [1, 1, 2].map((organizationId) => ({ organizationId, name: "new", topics })),
    );
    return m.save(
      Task,
      projects.map((project) => ({ organization: { id: project.organizationId }, project, name: "task" })),
    );
  },
  "update() of many": (_, m) =>
    withVersionContext({ actor: "ada" }, () => m.update(Project, { name: "new" }, { name: "planned" })),
  "upsert()": (_, m) => m.upsert(Topic, [{ name: "c" }], ["id"]),
  "a transaction": (_, m) =>
    m.transaction(async (inner) => {
      await inner.save(Project, { id: 1, name: "begun", topics: [{ id: 1 }] });
      await inner.update(Task, 1, { name: "done" });
    }),
  "delete() with a cascade": (_, m) => m.delete(Project, 3),
  "history()": (v) => v.history(FIRST),
  "get() by time and changeset": async (v) => [
    await v.get(FIRST, FUTURE),
    await v.get(FIRST, new Date(0)),
    await v.get(SECOND, { changeset: await changesetOf(v, 3) }),
  ],
  "timeline()": (v) => v.timeline(FIRST, TASKS).then(({ items }) => items.map(({ versions }) => versions.length)),
  "describe()": async (v) => v.describe(await v.history([Task, 1])),
  "deleted()": (v) => v.deleted(Project).then(({ items }) => items),
  "byActor()": (v) => v.byActor("ada").then((found) => found.length),
  "diff()": async (v) => (await v.diff(FIRST, 1, "latest", TASKS)).toText(),
  "blame()": (v) => v.blame(FIRST),
  "search()": (v) => v.search(Project, { field: "name", new: "begun" }),
  "changesets()": (v) => v.changesets().then(({ items }) => items.map(({ entityTypes }) => entityTypes)),
  "asOf() a changeset, with joins": async (v) =>
    v
      .asOf(Project, await changesetOf(v, 2), "p")
      .leftJoinAndSelect("p.tasks", "task")
      .leftJoinAndSelect("p.topics", "topic")
      .leftJoinAndSelect("p.uploads", "upload")
      .orderBy({ "p.id": "ASC", "topic.id": "ASC" })
      .getMany(),
  "asOf() a time": (v) => v.asOf(Project, FUTURE, "p").orderBy("p.id").getMany(),
  "asOf() by key": (v) => v.asOf(Project, FUTURE, "p").where("p.id = :id", { id: 1 }).getMany(),
  "asOf() by a relation": (v) => v.asOf(Task, FUTURE, "t").where("t.project = :id", { id: 1 }).getMany(),
  "allVersions()": (v) => v.allVersions(Project, "p").orderBy({ "p.id": "ASC", "p.version": "ASC" }).getMany(),
  "forTenant()": (v) => v.forTenant(1).asOf(Project, FUTURE, "p").orderBy("p.id").getMany(),
  "revert()": (v) => v.revert(FIRST, 2, { ...TASKS, ifVersion: 3 }),
  "undo()": async (v) => (await v.undo(await changesetOf(v, "latest"))) && v.history(FIRST),
  "revert() of a deletion": (v) => v.revert([Project, 3], 2, TASKS),
  "branch()": (v) => v.branch(FIRST, "latest"),
  "merge()": (v, m) => m.update(Project, 4, { brief: "short" }).then(() => v.merge(BRANCH, FIRST)),
  "origin() and offshoots()": async (v) => [await v.origin(BRANCH), await v.offshoots(FIRST)],
  "snapshot()": (v) => v.snapshot(SECOND, { force: true }),
  "label(), pin() and trash()": async (v) => {
    await v.label(SECOND, 1, "first");
    await v.pin(SECOND, 1);
    await v.trash(SECOND, 2);
    return v.history(SECOND, { withTrashed: true });
  },
  amend: (v, m) =>
    withVersionContext({ amend: true }, () => m.update(Task, 2, { name: "amended" })).then(() => v.history([Task, 2])),
  "draft() and publish()": async (v) => (await v.publish(await v.draft(edited("drafted")))) && v.get(FIRST, "latest"),
  "clone()": (v) => v.clone(SECOND, TASKS),
  "move()": async (v) => [await v.move([Project, 5], ClosedProject, { cascade: true }), await v.movedTo([Project, 5])],
  "redact()": async (v) => (await v.redact(FIRST, ["brief"], { values: { brief: "x" } })) && v.history(BRANCH),
  "anonymize()": (v) => v.anonymize("ada"),
  "erase()": (v) => v.erase([Task, 1], 2),
  "prune()": (v) => v.prune(),
  "import()": async (v) => {
    const values = { id: 1, name: "older" };
    await v.import([{ entity: Topic, key: 1, event: "create", values, createdAt: new Date(0) }]);
    return v.history([Topic, 1]);
  },
  "backfill()": (v, m) => m.query("INSERT INTO topic (id, name) VALUES (90, 'raw')").then(() => v.backfill()),
  "replay()": (v, m) => m.query("DELETE FROM topic WHERE id = 90").then(() => v.replay([Topic])),
  "verify()": (v) => v.verify(),
  "purge()": (v) => v.purge([Topic, 90]),
  "eraseTenant()": (v) => v.eraseTenant(2, { force: true }),
};

/** What differs from run to run. */
const PASSING = /^(sourceId|changesetId|undoes|createdAt|trashedAt|validFrom|validTo)$/;

function comparable(result: unknown): unknown {
  const text = JSON.stringify(result ?? null, (key, value) => {
    if (PASSING.test(key) || (key === "id" && typeof value === "string")) return Boolean(value);
    return typeof value === "string" ? value.replace(/\d{4}-\d\d-\d\d[T ][\d:.]+Z?|[\da-f-]{36}/g, "") : value;
  });
  return JSON.parse(text);
}

for (const layout of CITUS_LAYOUTS) {
  describeOnCitus("the repository", layout, (db) => {
    const options = { ...TENANTS, storage: "diff", keep: { count: 4, onWrite: false } } as const;
    let cluster: DataSource;
    let ordinary: DataSource;
    beforeAll(async () => {
      ({ dataSource: cluster } = await db.open(ORGANIZATIONS, options));
      await cluster.query("CREATE SCHEMA ordinary");
      const elsewhere = { entities: ORGANIZATIONS, synchronize: true, extra: { options: "-c search_path=ordinary" } };
      ordinary = new DataSource(withVersioning({ ...db.options(), ...elsewhere } as DataSourceOptions, options));
      await ordinary.initialize();
    });
    afterAll(() => ordinary?.destroy());

    it.each(Object.entries(STEPS))("gives the usual result of %s", async (_, step) => {
      const expected = await step(new VersionRepository(ordinary), ordinary.manager);
      const result = await step(new VersionRepository(cluster), cluster.manager);
      expect(comparable(result)).toEqual(comparable(expected));
    });
  });
}
