import { type DataSource, type EntityManager, EntitySchema } from "typeorm";
import { VersionRepository } from "typeorm-versioned";
import { describeEachCapture } from "../../support/capture-modes";
import { describeEachDatabase } from "../../support/databases";
import { throwawayRole, withSetting } from "../../support/roles";

const columns = { id: { type: Number, primary: true }, owner: { type: String } };
const Tag = new EntitySchema<any>({ name: "tag", columns });
const Book = new EntitySchema<any>({
  name: "book",
  columns,
  relations: { tags: { type: "many-to-many", target: "tag", joinTable: { name: "book_tag" } } },
});
const Note = new EntitySchema<any>({
  name: "note",
  columns: { ...columns, text: { type: String, default: "" } },
  relations: {
    book: { type: "many-to-one", target: "book", onDelete: "CASCADE" },
    tag: { type: "many-to-one", target: "tag", onDelete: "SET NULL" },
  },
});
const TABLES = ["tag", "book", "note", "book_tag"];
const MINE = "USING (owner = 'me')";
const NO_UPDATES = ["FOR SELECT USING (true)", "FOR INSERT WITH CHECK (true)", "FOR DELETE USING (true)"];

interface Case {
  title: string;
  policies: Record<string, string[]>;
  write: (manager: EntityManager) => Promise<unknown>;
  /** By the subscriber. */
  refused?: boolean;
}

const link = (manager: EntityManager, book: number) => manager.createQueryBuilder().relation(Book, "tags").of(book);
const updateAll = (manager: EntityManager, values: object) =>
  manager.createQueryBuilder().update(Note).set(values).execute();

const CASES: Case[] = [
  {
    title: "an update of visible rows",
    policies: { note: [MINE] },
    write: (m) => m.update(Note, [1, 2], { text: "a" }),
  },
  { title: "an update without criteria", policies: { note: [MINE] }, write: (m) => updateAll(m, { text: "a" }) },
  {
    title: "an upsert",
    policies: { note: [MINE] },
    write: (m) => m.upsert(Note, { id: 1, owner: "me", text: "a" }, ["id"]),
  },
  { title: "a deletion of a hidden row", policies: { note: [MINE] }, write: (m) => m.delete(Note, 2) },
  {
    title: "a deletion of a row that may not be updated",
    policies: { note: NO_UPDATES },
    write: (m) => m.delete(Note, 2),
  },
  { title: "remove() of such a row", policies: { note: NO_UPDATES }, write: (m) => m.remove(Note, { id: 2 }) },
  {
    title: "a deletion of such a row that cascades",
    policies: { book: NO_UPDATES },
    write: (m) => m.delete(Book, 1),
    refused: true,
  },
  {
    title: "a deletion that the policy for it forbids",
    policies: { book: ["FOR SELECT USING (true)", "FOR UPDATE USING (true)", `FOR DELETE ${MINE}`] },
    write: (m) => m.delete(Book, [1, 2]),
  },
  {
    title: "a deletion without criteria that takes hidden rows",
    policies: { note: [MINE, "FOR DELETE USING (true)"] },
    write: (m) => m.createQueryBuilder().delete().from(Note).execute(),
    refused: true,
  },
  {
    title: "an update without criteria that reaches hidden rows",
    policies: { note: [MINE, "FOR UPDATE USING (true)"] },
    write: (m) => updateAll(m, { text: "a" }),
    refused: true,
  },
  {
    title: "an update that puts rows out of sight",
    policies: { note: [`${MINE} WITH CHECK (true)`] },
    write: (m) => updateAll(m, { owner: "other" }),
    refused: true,
  },
  {
    title: "an insert of a row that the role cannot see",
    policies: { tag: [`${MINE} WITH CHECK (true)`] },
    write: (m) => m.insert(Tag, { id: 9, owner: "other" }),
    refused: true,
  },
  {
    title: "an insert that a policy forbids",
    policies: { tag: [`${MINE} WITH CHECK (id < 9)`] },
    write: (m) => m.insert(Tag, { id: 9, owner: "other" }),
  },
  { title: "a cascade to visible rows", policies: { book: [MINE], note: [MINE] }, write: (m) => m.delete(Book, 1) },
  { title: "a cascade to a hidden row", policies: { note: [MINE] }, write: (m) => m.delete(Book, 2), refused: true },
  { title: "SET NULL on a visible row", policies: { note: [MINE] }, write: (m) => m.delete(Tag, 1) },
  { title: "SET NULL on a hidden row", policies: { note: [MINE] }, write: (m) => m.delete(Tag, 2), refused: true },
  {
    title: "SET NULL that hides a row",
    policies: { note: [`USING ("tagId" IS NOT NULL)`] },
    write: (m) => m.delete(Tag, 1),
    refused: true,
  },
  {
    title: "a cascade to the link of a hidden record",
    policies: { book: [MINE] },
    write: (m) => m.delete(Tag, 2),
    refused: true,
  },
  { title: "a new link of a visible record", policies: { book: [MINE] }, write: (m) => link(m, 1).add(2) },
  {
    title: "a new link of a hidden record",
    policies: { book: [MINE] },
    write: (m) => link(m, 2).add(1),
    refused: true,
  },
  {
    title: "the removal of a link that may not be updated",
    policies: { book_tag: NO_UPDATES },
    write: (m) => link(m, 1).remove(1),
  },
  {
    title: "a new record with links that may not be updated",
    policies: { book: NO_UPDATES },
    write: (m) => m.save(Book, { id: 9, owner: "me", tags: [{ id: 1 }] }),
  },
  {
    title: "an update of a record whose links are visible with it",
    policies: { book_tag: [`USING ("bookId" = 1)`] },
    write: (m) => m.update(Book, 1, { owner: "you" }),
  },
  {
    title: "an update of a record with hidden links",
    policies: { book_tag: [`USING ("bookId" = 1)`] },
    write: (m) => m.update(Book, 2, { owner: "you" }),
    refused: true,
  },
  { title: "clear()", policies: { note: [MINE] }, write: (m) => m.clear(Note), refused: true },
];

describeEachCapture(
  "writes under row security",
  (db) => {
    const role = throwawayRole(db);
    let versioned: DataSource;
    let plain: DataSource;

    beforeAll(async () => {
      versioned = (await db.open([Tag, Book, Note], { entities: "all" })).dataSource;
      plain = await db.connectPlain([Tag, Book, Note]);
      const tags = await versioned.manager.save(Tag, [
        { id: 1, owner: "me" },
        { id: 2, owner: "other" },
      ]);
      await versioned.manager.save(
        Book,
        tags.map((tag) => ({ ...tag, tags: [tag] })),
      );
      await versioned.manager.save(
        Note,
        tags.map((tag) => ({ ...tag, book: { id: tag.id }, tag })),
      );
      await versioned.query(`GRANT USAGE ON SCHEMA public TO ${role}; GRANT ALL ON ALL TABLES IN SCHEMA public TO ${role};
        GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO ${role}`);
    });

    /** What a write gives and leaves, in a transaction that is then rolled back. */
    async function attempt(dataSource: DataSource, { policies, write }: Case) {
      const runner = dataSource.createQueryRunner();
      await runner.startTransaction();
      try {
        for (const [table, own] of Object.entries(policies)) {
          await runner.query(`ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY`);
          for (const [at, policy] of own.entries()) await runner.query(`CREATE POLICY p${at} ON ${table} ${policy}`);
        }
        await runner.query(`SET LOCAL ROLE ${role}`);
        const result = await write(runner.manager);
        await runner.query("RESET ROLE");
        const tables = [];
        for (const table of TABLES) tables.push(await runner.query(`SELECT * FROM ${table} ORDER BY 1, 2`));
        const problems = dataSource === plain ? [] : (await new VersionRepository(runner.manager).verify()).problems;
        return { result, tables, problems };
      } catch (error: any) {
        return { code: error.code, message: error.message };
      } finally {
        await runner.rollbackTransaction();
        await runner.release();
      }
    }

    for (const each of CASES) {
      const refused = each.refused && db.mode === "subscriber";
      it(
        refused ? `refuse ${each.title}, and advise triggers` : `record ${each.title}, with its usual result`,
        async () => {
          const expected = await attempt(plain, each);
          if (refused) expect(expected.code).toBeUndefined();
          const refusal = { code: "UNRECORDABLE_WRITE", message: expect.stringContaining('capture: "triggers"') };
          expect(await attempt(versioned, each)).toEqual(refused ? refusal : expected);
        },
      );
    }

    it("judge a junction table's policy on a column that no entity maps", async () => {
      await plain.query("ALTER TABLE book_tag ADD tenant text DEFAULT 'me'");
      const write: Case["write"] = (m) => m.update(Book, 1, { owner: "you" });
      const outcome = await attempt(versioned, { title: "", policies: { book_tag: ["USING (tenant = 'me')"] }, write });
      await plain.query("ALTER TABLE book_tag DROP tenant");
      expect(outcome).toMatchObject(db.mode === "subscriber" ? { code: "UNRECORDABLE_WRITE" } : { problems: [] });
    });

    it("leave nothing of a refused write, and commit an allowed one with its versions", async () => {
      await versioned.query(`ALTER TABLE note ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON note ${MINE}`);
      const asRole = (id: number) => withSetting(versioned, `SET LOCAL ROLE ${role}`, (m) => m.delete(Book, id));
      const outcomes = await Promise.allSettled([asRole(1), asRole(2)]);
      expect(outcomes.map(({ status }) => status)).toEqual([
        "fulfilled",
        db.mode === "subscriber" ? "rejected" : "fulfilled",
      ]);
      expect(await plain.manager.count(Note)).toBe(db.mode === "subscriber" ? 1 : 0);
      expect((await new VersionRepository(versioned).verify()).problems).toEqual([]);
    });
  },
  ["postgres"],
);

describeEachDatabase(
  "triggers of an owner on whom row security is forced",
  (db) => {
    const role = throwawayRole(db);
    let dataSource: DataSource;
    const asOwner = (work: Case["write"]) => withSetting(dataSource, `SET LOCAL ROLE ${role}`, work);
    const problems = async () => (await new VersionRepository(dataSource).verify()).problems;

    beforeAll(async () => {
      ({ dataSource } = await db.open([Tag, Book, Note], { entities: "all", capture: "triggers" }));
      await dataSource.query(`GRANT ALL ON SCHEMA public TO ${role}`);
      for (const table of [...TABLES, "entity_version"])
        await dataSource.query(`ALTER TABLE ${table} OWNER TO ${role}`);
      await asOwner(async (manager) => {
        await new VersionRepository(manager).installTriggers();
        const tags = await manager.save(Tag, [
          { id: 1, owner: "me" },
          { id: 2, owner: "other" },
        ]);
        await manager.save(
          Book,
          tags.map((tag) => ({ ...tag, tags: [tag] })),
        );
      });
      for (const table of ["book", "note"]) {
        await dataSource.query(`ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
          CREATE POLICY own ON ${table} ${MINE} WITH CHECK (true)`);
      }
    });

    it("record a row that goes out of sight as changed, and not as deleted", async () => {
      await asOwner(async (manager) => {
        await manager.insert(Note, { id: 1, owner: "me", text: "" });
        await updateAll(manager, { owner: "other" });
      });
      const history = await new VersionRepository(dataSource).history([Note, 1]);
      expect(history.map(({ event }) => event)).toEqual(["create", "update"]);
    });

    it.each([
      [`"bookId" = 1`, true],
      [`EXISTS (SELECT FROM book WHERE id = "bookId")`, true],
      [`"bookId" = 2`, false],
      [`"tagId" = 2`, false],
    ])("record a state only with all its links: under the policy %s, %s", async (policy, recorded) => {
      for (const write of [(m) => m.update(Book, 1, { owner: "me" }), (m) => link(m, 1).add(2)] as Case["write"][]) {
        const attempt = dataSource.transaction(async (manager) => {
          await manager.query(`ALTER TABLE book_tag ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
            CREATE POLICY own ON book_tag USING (${policy}); CREATE POLICY add ON book_tag FOR INSERT WITH CHECK (true)`);
          await write(manager);
          throw new Error(`Recorded: ${(await new VersionRepository(manager).verify()).ok}`);
        });
        await expect(attempt).rejects.toThrow(recorded ? "Recorded: true" : "row security hides rows of book_tag");
      }
    });

    it("refuse what they cannot record, and record the links of visible records", async () => {
      const writes: Case["write"][] = [(m) => link(m, 2).add(1), (m) => m.delete(Tag, 2), (m) => m.clear(Note)];
      for (const write of writes) await expect(asOwner(write)).rejects.toThrow(/row security hides rows of/);
      await asOwner((manager) => link(manager, 1).add(2));
      await asOwner((manager) => manager.delete(Book, 1));
      expect(await problems()).toEqual([]);
    });
  },
  ["postgres"],
);
