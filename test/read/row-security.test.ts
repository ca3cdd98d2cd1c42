import { type DataSource, type EntityManager, EntitySchema, type SelectQueryBuilder } from "typeorm";
import { type EntityVersion, VersionRepository, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { throwawayRole } from "../support/roles";

const Folder = new EntitySchema<any>({
  name: "folder",
  columns: { id: { type: Number, primary: true }, name: { type: String }, access: { type: "jsonb", nullable: true } },
  relations: { notes: { type: "one-to-many", target: "note", inverseSide: "folder" } },
});
const Note = new EntitySchema<any>({
  name: "note",
  columns: { id: { type: Number, primary: true }, tenant: { type: String }, text: { type: String } },
  relations: { folder: { type: "many-to-one", target: "folder" } },
});
// A table with the name of a built-in type.
const Line = new EntitySchema<any>({ name: "line", columns: { id: { type: Number, primary: true } } });
const [OWN, OWN_DELETED, HIDDEN, HIDDEN_DELETED, MOVED_IN, MOVED_OUT, KEY_REUSED] = [1, 2, 3, 4, 5, 6, 7];
const REFUSAL = { code: "NOT_SUPPORTED", message: expect.stringMatching(/row security.*Use a role/) };
const soon = () => new Date(Date.now() + 60_000);

type Call = (versions: VersionRepository, manager: EntityManager) => Promise<unknown>;

describeEachDatabase(
  "history under row security",
  (db) => {
    const role = throwawayRole(db);
    let dataSource: DataSource;
    let hidden: EntityVersion<any>;
    let own: EntityVersion<any>;

    beforeAll(async () => {
      const opened = await db.open([Folder, Note, Line], { entities: "all" });
      dataSource = opened.dataSource;
      const { manager } = dataSource;
      const folder = await manager.save(Folder, { id: 1, name: "shared" });
      for (const [id, tenant] of [..."aabbbab"].entries()) {
        const note = { id: id + 1, tenant, folder, text: tenant === "a" ? "first" : "secret" };
        await withVersionContext({ actor: tenant }, () => manager.insert(Note, note));
      }
      await manager.update(Folder, 1, { name: "renamed" });
      await manager.update(Note, OWN, { text: "second" });
      await manager.delete(Note, [OWN_DELETED]);
      await manager.delete(Note, [HIDDEN_DELETED, KEY_REUSED]);
      await manager.insert(Note, { id: KEY_REUSED, tenant: "a", text: "new" });
      await withVersionContext({ actor: "mover" }, () =>
        manager.update(Note, MOVED_IN, { tenant: "a", text: "cleaned" }),
      );
      await manager.update(Note, MOVED_OUT, { tenant: "b" });
      hidden = (await opened.versions.get([Note, HIDDEN], 1))!;
      own = (await opened.versions.get([Note, OWN], 2))!;
      await dataSource.query(`
        ALTER TABLE note ENABLE ROW LEVEL SECURITY;
        CREATE POLICY own ON note USING (tenant = current_setting('app.tenant'));
        GRANT USAGE ON SCHEMA public TO ${role}; GRANT ALL ON ALL TABLES IN SCHEMA public TO ${role};
        GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO ${role}`);
    });

    /** As tenant "a", in a transaction that is rolled back. */
    async function asTenant(call: Call, setUp = "") {
      const runner = dataSource.createQueryRunner();
      await runner.startTransaction();
      try {
        await runner.query(`${setUp}; SET LOCAL ROLE ${role}; SET LOCAL app.tenant = 'a'`);
        return await call(new VersionRepository(runner.manager), runner.manager);
      } finally {
        await runner.rollbackTransaction();
        await runner.release();
      }
    }

    const OF_A_RECORD: Record<string, (versions: VersionRepository, note: any) => Promise<unknown>> = {
      history: (versions, note) => versions.history(note),
      iterate: (versions, note) => versions.iterate(note).next(),
      count: (versions, note) => versions.count(note),
      get: (versions, note) => versions.get(note, 1),
      diff: (versions, note) => versions.diff(note, 1),
      blame: (versions, note) => versions.blame(note),
      search: (versions, note) => versions.search(note, { field: "text" } as never),
      preview: (versions, note) => versions.preview(note, 1),
      revert: (versions, note) => versions.revert(note, 1),
      fork: (versions, note) => versions.fork(note, 1, { values: { id: 99 } } as never),
      drafts: (versions, note) => versions.drafts(note),
      redactions: (versions, note) => versions.redactions(note),
      origin: (versions, note) => versions.origin(note),
      offshoots: (versions, note) => versions.offshoots(note),
      movedTo: (versions, note) => versions.movedTo(note),
      label: (versions, note) => versions.label(note, 1, "first"),
      purge: (versions, note) => versions.purge(note),
    };

    it.each(Object.keys(OF_A_RECORD))("lets %s() at the role's own records, and at no other", async (name) => {
      await asTenant((versions) => OF_A_RECORD[name](versions, [Note, OWN]));
      await expect(asTenant((versions) => OF_A_RECORD[name](versions, [Note, HIDDEN]))).rejects.toMatchObject(REFUSAL);
    });

    it("lets a role bring back a record that it could see until it was deleted", async () => {
      const restored = await asTenant((versions) => versions.revert([Note, OWN_DELETED], 1));
      expect(restored).toMatchObject({ id: OWN_DELETED, text: "first" });
    });

    it.each(Object.entries({ HIDDEN_DELETED, MOVED_IN, MOVED_OUT, KEY_REUSED }))(
      "refuses a record that is or was hidden: %s",
      async (_name, id) => {
        await expect(asTenant((versions) => versions.history([Note, id]))).rejects.toMatchObject(REFUSAL);
      },
    );

    it.each(
      Object.entries<Call>({
        "asOf()": (versions) => versions.asOf(Note, soon()).getMany(),
        "a count by asOf()": (versions) => versions.asOf(Note, soon()).getCount(),
        "a join of asOf()": (versions) =>
          versions.asOf(Folder, soon(), "f").leftJoinAndSelect("f.notes", "n").getMany(),
        "a page of a join of asOf()": (versions) =>
          versions.asOf(Note, soon(), "n").leftJoinAndSelect("n.folder", "f").take(5).getMany(),
        "execute() of asOf()": (versions) => versions.asOf(Note, soon()).execute(),
        "execute() of the query builder": (versions) => versions.createQueryBuilder().execute(),
        "allVersions()": (versions) => versions.allVersions(Note).getMany(),
        "search() of the entity": (versions) => versions.search(Note, { field: "text" }),
        "changesets()": (versions) => versions.changesets(),
        "another's changeset()": (versions) => versions.changeset(hidden.changesetId),
        "undo() of it": (versions) => versions.undo(hidden.changesetId, { dryRun: true }),
        "byActor() of another": (versions) => versions.byActor("b"),
        "byActor() of one who replaced hidden values": (versions) => versions.byActor("mover"),
        "next()": (versions) => versions.next(hidden),
        "previous()": (versions) => versions.previous(hidden),
        "the query builder": (versions) => versions.createQueryBuilder("v").orWhere("1 = 1").clone().getRawMany(),
        "the builder of an entity": (versions) => versions.createQueryBuilder("v", Note).getCount(),
        "a revert with hidden children": (versions) => versions.revert([Folder, 1], 2, { relations: { notes: true } }),
        "verify()": (versions) => versions.verify(),
        "replay()": (versions) => versions.replay(Note),
      }),
    )("refuses %s, and names the remedy", async (_name, call) => {
      await expect(asTenant(call)).rejects.toMatchObject(REFUSAL);
    });

    it.each<[string, (versions: VersionRepository) => SelectQueryBuilder<any>]>([
      ["asOf()", (versions) => versions.asOf(Note, soon())],
      ["allVersions()", (versions) => versions.allVersions(Note)],
      ["the query builder", (versions) => versions.createQueryBuilder()],
    ])("fails a query that has %s as its subquery, and names the remedy", async (_name, build) => {
      const read: Call = (versions, manager) => {
        const inner = build(versions);
        const outer = manager.createQueryBuilder().select("1").from(`(${inner.getQuery()})`, "past");
        return outer.setParameters(inner.getParameters()).getRawMany();
      };
      expect(await read(new VersionRepository(dataSource), dataSource.manager)).not.toEqual([]);
      await expect(asTenant(read)).rejects.toMatchObject({ name: "QueryFailedError", message: REFUSAL.message });
    });

    it("leaves open the role's own changesets, and the entities without row security", async () => {
      await asTenant(async (versions) => {
        expect(await versions.changeset(own.changesetId)).toHaveLength(1);
        expect((await versions.undo(own.changesetId)).ok).toBe(true);
        expect(await versions.asOf(Folder, soon()).where({ id: 1 }).getCount()).toBe(1);
        expect(await versions.createQueryBuilder("v", [Folder, 1]).getCount()).toBe(2);
      });
    });

    it("judges a stored JSON value as the policy does the column", async () => {
      const policy = `ALTER TABLE folder ENABLE ROW LEVEL SECURITY;
        CREATE POLICY open ON folder USING (access ->> 'locked' IS NULL)`;
      await dataSource.manager.insert(Folder, [
        { id: 2, name: "open", access: {} },
        { id: 3, name: "once locked", access: { locked: true } },
      ]);
      await dataSource.manager.update(Folder, 3, { access: {} });
      await asTenant(async (versions) => {
        expect(await versions.count([Folder, 2])).toBe(1);
        await expect(versions.count([Folder, 3])).rejects.toMatchObject(REFUSAL);
      }, policy);
    });

    it("judges a column that history does not store by the row, and never by another row of that key", async () => {
      const [own, other, deleted, takenOver] = [1, 2, 3, 4];
      const { manager } = dataSource;
      for (const id of [own, other, deleted, takenOver]) await manager.insert(Line, { id });
      await manager.delete(Line, [deleted, takenOver]);
      await manager.insert(Line, { id: takenOver });
      const policy = `ALTER TABLE line ADD tenant text DEFAULT 'a', ENABLE ROW LEVEL SECURITY;
        UPDATE line SET tenant = 'b' WHERE id = ${other};
        CREATE POLICY own ON line USING (coalesce(tenant, 'a') = current_setting('app.tenant'))`;
      await asTenant(async (versions) => {
        expect(await versions.count([Line, own])).toBe(1);
        for (const id of [other, deleted, takenOver]) {
          await expect(versions.count([Line, id])).rejects.toMatchObject(REFUSAL);
        }
      }, policy);
    });

    it("shows all where a policy shows every row", async () => {
      const count: Call = (versions) => versions.asOf(Note, soon()).getCount();
      expect(await asTenant(count, "CREATE POLICY everyone ON note FOR SELECT USING (true)")).toBe(5);
    });

    it("leaves the choice to the version table's own policies, once it has some", async () => {
      const policy = `ALTER TABLE entity_version ENABLE ROW LEVEL SECURITY;
        CREATE POLICY own ON entity_version USING (entity_type <> 'note' OR state ->> 'tenant' = current_setting('app.tenant', true))
          WITH CHECK (true)`;
      await asTenant(async (versions, manager) => {
        await manager.update(Note, OWN, { text: "third" });
        expect(await versions.count([Note, OWN])).toBe(3);
        expect(await versions.history([Note, HIDDEN])).toEqual([]);
        const past = await versions.asOf(Note, own.createdAt, "n").orderBy("n.id").getMany();
        expect(new Set(past.map(({ tenant }) => tenant))).toEqual(new Set(["a"]));
        expect((await versions.changesets({ actor: "b" })).items).toEqual([]);
        await expect(versions.verify()).rejects.toMatchObject(REFUSAL);
      }, policy);
    });
  },
  ["postgres"],
);
