// Each method of the repository is called for tenant 1 with the records of tenant 2, and with all records. Nothing of
// tenant 2 may come back, or change. A method that is missing from CALLS fails the test.
import { inspect } from "node:util";
import type { DataSource } from "typeorm";
import { type EntityVersion, VersioningError, VersionRepository, withVersionContext } from "typeorm-versioned";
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

/** What the calls are given. All of it is tenant 2's, and all text of tenant 2 has the word "secret". */
interface Theirs {
  project: Project;
  branch: Project;
  gone: [typeof Project, number];
  moved: [typeof Project, number];
  closed: ClosedProject;
  version: EntityVersion<Project>;
  draft: EntityVersion<Project>;
  /** Tenant 1's own, with a task and an upload of tenant 2, and changed in one transaction with `project`. */
  ours: Project;
  shared: string;
}

type Call = (own: VersionRepository, theirs: Theirs) => unknown;
const FUTURE = new Date("2999-01-01");
const ALL = { relations: { tasks: true } } as const;
const edited = (project: Project) => Object.assign(new Project(), { id: project.id, name: "edited" });

const CALLS: Record<keyof VersionRepository, Call[]> = {
  forTenant: [
    (v, t) =>
      v
        .forTenant(() => undefined)
        .forTenant(2)
        .history(t.project),
    (v, t) => v.forTenant(2).history(t.project),
    (v, t) => v.forTenant(() => 2).history(t.project),
  ],
  fillTenants: [(v) => v.fillTenants()],
  eraseTenant: [(v) => v.eraseTenant(2, { force: true })],
  history: [(v, t) => v.history(t.project, { withTrashed: true }), (v, t) => v.history(t.version)],
  iterate: [
    async (v, t) => {
      for await (const version of v.iterate(t.project)) return version;
      return null;
    },
  ],
  count: [async (v, t) => ((await v.count(t.project)) > 0 ? "secret" : null)],
  timeline: [(v, t) => v.timeline(t.project, ALL), (v, t) => v.timeline(t.ours, ALL)],
  get: [
    (v, t) => v.get(t.project, 1),
    (v, t) => v.get(t.project, t.version),
    (v, t) => v.get(t.project, { changeset: t.shared }),
  ],
  previous: [(v, t) => v.previous(t.version)],
  next: [(v, t) => v.next(t.version)],
  describe: [(v, t) => v.describe([t.version]), async (v) => v.describe(await v.createQueryBuilder().getMany())],
  deleted: [(v) => v.deleted(Project)],
  feed: [(v) => v.feed({ take: 1000 })],
  byActor: [(v) => v.byActor("ada"), (v) => v.byActor(null)],
  loadActor: [
    (v, t) => v.loadActor(t.version),
    async (v) => Promise.all((await v.createQueryBuilder().getMany()).map((each) => v.loadActor(each))),
  ],
  loadRecord: [(v, t) => v.loadRecord(t.version)],
  createQueryBuilder: [
    (v) => v.createQueryBuilder("v").where("1 = 0").orWhere("1 = 1").getMany(),
    (v) =>
      v
        .createQueryBuilder("v", Project)
        .where("1 = 0) OR (1 = 1")
        .getRawMany()
        .catch(() => null),
    (v, t) => v.createQueryBuilder("v", t.project).orWhere("1 = 1").clone().getMany(),
    (v) => v.createQueryBuilder("v").innerJoin("entity_version", "w", "1 = 1").select("w.state", "state").getRawMany(),
    (v) => v.createQueryBuilder("v").innerJoin(Project, "p", "1 = 1").select("p.name", "name").getRawMany(),
    (v) =>
      v
        .createQueryBuilder("v")
        .subQuery()
        .select("w.state", "state")
        .from("entity_version", "w")
        .getQuery()
        .includes("tenant_key") || "secret",
    (v) => v.createQueryBuilder().delete().execute(),
    (v) => v.createQueryBuilder().update().set({ comment: "x" }).execute(),
  ],
  diff: [
    (v, t) => v.diff(t.project, 1, 2),
    (v, t) => v.diff(t.project, "live", edited(t.project)),
    (v, t) => v.diff(t.ours, 1, "live", ALL),
    (v, t) => v.diff(t.ours, 1, "latest", ALL),
  ],
  compare: [(v, t) => v.compare(t.project, t.ours), (v, t) => v.compare(t.version, t.ours)],
  revert: [
    (v, t) => v.revert(t.project, 1),
    (v, t) => v.revert(t.gone, 1),
    (v, t) => v.revert(t.ours, 1, { values: { organizationId: 2 } }),
    (v, t) => v.revert(t.ours, 1, { values: { organizationId: 2 }, record: false }),
    (v, t) => v.revert(t.ours, 1, { ...ALL, force: true }),
  ],
  preview: [(v, t) => v.preview(t.project, 1), (v, t) => v.preview(t.ours, "latest", ALL)],
  branch: [(v, t) => v.branch(t.project, 1), (v, t) => v.branch(t.ours, "latest", ALL)],
  fork: [(v, t) => v.fork(t.project, 1), (v, t) => v.fork(t.ours, 1, { values: { organizationId: 2 } })],
  import: [(v, t) => v.import([{ entity: Project, key: t.project.id, event: "delete", createdAt: new Date(0) }])],
  backfill: [(v) => v.backfill()],
  on: [(v) => v.on("erased", () => undefined) && "secret"],
  setEnabled: [(v) => v.setEnabled(true) ?? "secret"],
  snapshot: [(v, t) => v.snapshot(t.project, { force: true })],
  hasChanges: [async (v, t) => ((await v.hasChanges(t.project)) ? null : "secret")],
  label: [(v, t) => v.label(t.project, 1, "x")],
  draft: [(v, t) => v.draft(edited(t.project))],
  drafts: [(v, t) => v.drafts(t.project)],
  discard: [(v, t) => v.discard(t.draft)],
  publish: [(v, t) => v.publish(t.draft)],
  pin: [(v, t) => v.pin(t.project, "all"), (v, t) => v.pin(t.project, 1)],
  unpin: [(v, t) => v.unpin(t.branch, "all")],
  trash: [(v, t) => v.trash(t.project, "all")],
  untrash: [(v, t) => v.untrash(t.branch, "all")],
  erase: [(v, t) => v.erase(t.project, "all", { force: true })],
  purge: [(v, t) => v.purge(t.project), (v, t) => v.purge(t.gone), (v, t) => v.purge(t.ours)],
  prune: [(v) => v.prune(), (v, t) => v.prune(t.project)],
  asOf: [
    (v) =>
      v
        .asOf(Project, FUTURE, "p")
        .leftJoinAndSelect("p.tasks", "t")
        .leftJoinAndSelect("p.uploads", "u")
        .orWhere("1 = 1")
        .getMany(),
    (v, t) => v.asOf(Project, t.shared, "p").where("p.id = :id", { id: t.project.id }).getMany(),
  ],
  allVersions: [(v) => v.allVersions(Project, "p").leftJoinAndSelect("p.tasks", "t").orWhere("1 = 1").getMany()],
  changesets: [(v) => v.changesets()],
  changeset: [(v, t) => v.changeset(t.shared), (v, t) => v.changeset(t.version.changesetId)],
  undo: [(v, t) => v.undo(t.shared, { force: true }), (v, t) => v.undo(t.version.changesetId, { force: true })],
  verify: [async (v) => ((await v.verify(undefined, { record: true })).ok ? null : "secret")],
  replay: [
    (v) => v.replay(undefined, { overwrite: true, force: true }),
    (v, t) => v.replay([Project], { at: t.version.changesetId, overwrite: true, force: true }),
  ],
  blame: [(v, t) => v.blame(t.project)],
  search: [(v) => v.search(Project, { field: "name" }), (v, t) => v.search(t.project, { field: "name" })],
  origin: [(v, t) => v.origin(t.branch)],
  offshoots: [(v, t) => v.offshoots(t.project)],
  merge: [(v, t) => v.merge(t.branch, t.project), (v, t) => v.merge(t.branch, t.ours)],
  redact: [(v, t) => v.redact(t.project, ["name"], { values: { name: "x" } }), (v, t) => v.redact(t.gone, ["name"])],
  redactions: [(v, t) => v.redactions(t.branch)],
  anonymize: [(v) => v.anonymize("ada")],
  clone: [
    (v, t) => v.clone(t.project, { values: { organizationId: 1 } }),
    async (v, t) => v.timeline(await v.clone(t.ours, { relations: { tasks: true, uploads: true } }), ALL),
    (v, t) => v.clone(t.ours, { values: { organizationId: 2 } }),
    (v) => v.clone([Upload, 1]),
  ],
  move: [
    (v, t) => v.move(t.project, ClosedProject, { cascade: true }),
    (v, t) => v.move(t.ours, ClosedProject, { cascade: true }),
    (v) => v.move(Project, ClosedProject, { where: [{ organizationId: 2 }, { name: "secret 3" }], cascade: true }),
  ],
  movedTo: [async (v, t) => (await v.movedTo(t.moved)) && "secret"],
  movedFrom: [async (v, t) => (await v.movedFrom(t.closed)) && "secret"],
  installTriggers: [(v) => v.installTriggers().then(() => "secret")],
  uninstallTriggers: [(v) => v.uninstallTriggers().then(() => "secret")],
  checkTriggers: [(v) => v.checkTriggers()],
  triggerSql: [(v) => v.triggerSql()],
};
/** Private in TypeScript. */
const INTERNAL = ["constructor", "wholeScope", "permitted", "resolve", "resolveToWrite", "resolveToRow", "models"];

async function seed({ manager }: DataSource, versions: VersionRepository): Promise<Theirs> {
  const [, other] = await manager.save(Organization, [{ id: 1 }, { id: 2, name: "secret" }]);
  const topics = [await manager.save(Topic, { name: "shared" })];
  const add = (organizationId: number, name: string) =>
    manager.save(manager.create(Project, { organizationId, name, topics }));
  const ours = await add(1, "ours");
  const [project, gone, moved, lost] = await withVersionContext({ actor: "ada", comment: "secret" }, async () => {
    const projects = [await add(2, "secret 1"), await add(2, "secret"), await add(2, "secret"), await add(2, "secret")];
    await manager.update(Project, projects[0].id, { name: "secret 2" });
    return projects;
  });
  const shared = await manager.transaction(async (inner) => {
    await withVersionContext({ comment: "secret" }, () => inner.update(Project, project.id, { name: "secret 3" }));
    await withVersionContext({ actor: "ada" }, () => inner.update(Project, ours.id, { name: "ours 2" }));
    await inner.save(Task, { organization: other, project: ours, name: "secret" });
    return (await new VersionRepository(inner).get(ours, "latest"))!.changesetId;
  });
  project.name = "secret 3";
  await manager.save(Upload, { organizationId: 2, project: ours, name: "secret" });
  // Tenant 1's task names a record of tenant 2 as its parent and as its actor.
  await withVersionContext({ actor: project }, () =>
    manager.save(Task, { organization: { id: 1 }, project, name: "task" }),
  );
  const branch = await versions.branch(project, 1);
  await manager.update(Project, branch.id, { brief: "secret" });
  await versions.pin(branch, "latest");
  await versions.trash(branch, 2);
  await versions.redact(branch, ["brief"], { comment: "secret" });
  const draft = await versions.draft(Object.assign(edited(project), { name: "secret draft" }));
  const closed = await versions.move(moved, ClosedProject);
  await manager.delete(Project, gone.id);
  // For prune(),
  for (const n of [1, 2, 3, 4, 5]) await manager.update(Project, lost.id, { name: `secret ${n}` });
  // and for verify(), backfill() and replay() to find.
  await manager.query(`UPDATE project SET name = 'secret unrecorded' WHERE id = ${lost.id}`);
  await manager.query(
    `INSERT INTO project (${manager.connection.driver.escape("organizationId")}, name) VALUES (2, 'secret')`,
  );
  const version = (await versions.get(project, 2))!;
  return {
    project,
    branch,
    gone: [Project, gone.id],
    moved: [Project, moved.id],
    closed,
    version,
    draft,
    ours,
    shared,
  };
}

it("knows each method of the repository", () => {
  const methods = Object.entries(Object.getOwnPropertyDescriptors(VersionRepository.prototype))
    .filter(([name, { value }]) => typeof value === "function" && !INTERNAL.includes(name))
    .map(([name]) => name);
  expect(Object.keys(CALLS).sort()).toEqual(methods.sort());
});

describeEachDatabase("a tenant's repository", (db) => {
  let dataSource: DataSource;
  let theirs: Theirs;
  let before: string | undefined;

  beforeAll(async () => {
    const opened = await db.open(ORGANIZATIONS, { ...TENANTS, storage: "diff" });
    theirs = await seed(opened.dataSource, opened.versions);
    ({ dataSource } = await db.connect(ORGANIZATIONS, {
      ...TENANTS,
      storage: "diff",
      keep: { count: 3, onWrite: false },
    }));
  });

  /** Runs a call in a transaction that is rolled back. Tells what it gave, and whether anything of others changed. */
  async function outcomeOf(call: Call, scoped: (all: VersionRepository) => VersionRepository) {
    const runner = dataSource.createQueryRunner();
    const column = dataSource.driver.escape("organizationId");
    const others = async () =>
      inspect(
        [
          await runner.query(
            "SELECT * FROM entity_version WHERE COALESCE(tenant_key, '0') <> '1' AND version > 0 OR tenant_key = '2' ORDER BY id",
          ),
          await runner.query(`SELECT * FROM project WHERE ${column} <> 1 ORDER BY id`),
          await runner.query(`SELECT * FROM task WHERE ${column} <> 1 ORDER BY id`),
          await runner.query(`SELECT * FROM upload WHERE ${column} <> 1 ORDER BY id`),
          await runner.query(`SELECT * FROM closed_project WHERE ${column} <> 1 ORDER BY id`),
        ],
        SHOW_ALL,
      );
    // It only reads, and refuses a transaction.
    if (!CALLS.feed.includes(call)) await runner.startTransaction();
    try {
      before ??= await others();
      let given: unknown;
      try {
        given = await call(scoped(new VersionRepository(runner.manager)), theirs);
      } catch (error) {
        if (!(error instanceof VersioningError)) throw error;
        given = error;
      }
      const shown = given instanceof Error ? given.message : inspect(given, SHOW_ALL) + JSON.stringify(given);
      return { leaks: shown.includes("secret") && shown, changes: (await others()) !== before };
    } finally {
      if (!CALLS.feed.includes(call)) await runner.rollbackTransaction();
      await runner.release();
    }
  }

  it.each(Object.entries(CALLS))("keeps other tenants out of %s()", async (name, calls) => {
    const outcomes = [];
    for (const call of calls) outcomes.push(await outcomeOf(call, (all) => all.forTenant(1)));
    expect(outcomes).toEqual(calls.map(() => ({ leaks: false, changes: false })));

    // The same calls do reach tenant 2 without the scope, so the check above can fail.
    if (["fillTenants", "checkTriggers", "triggerSql", "installTriggers", "uninstallTriggers"].includes(name)) return;
    let reaches = false;
    for (const call of calls) {
      const { leaks, changes } = await outcomeOf(call, (all) => all);
      if ((reaches = Boolean(leaks) || changes)) break;
    }
    expect(reaches).toBe(true);
  });
});

const SHOW_ALL = { depth: 8, maxArrayLength: null, maxStringLength: null };
