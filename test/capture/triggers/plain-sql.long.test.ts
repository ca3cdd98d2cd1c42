import { execFileSync } from "node:child_process";
import { Column, Entity, JoinTable, ManyToMany, PrimaryGeneratedColumn } from "typeorm";
import { Versioned, withoutVersioning } from "typeorm-versioned";
import { blog, blogEntities, Post } from "../../fixtures/team-posts";
import { TRIGGER_DATABASES } from "../../support/capture-modes";
import { describeEachDatabase, type TestDatabase } from "../../support/databases";
import { addedBy, recordName, summary } from "../../support/history-check";
import { runElsewhere } from "./other-program";

async function openBlog(db: TestDatabase, options = {}) {
  const opened = await db.open(blogEntities, { capture: "triggers", ...options });
  await opened.versions.installTriggers();
  await withoutVersioning(() => blog.seed(opened.dataSource.manager));
  if (db.kind === "postgres") await opened.dataSource.query("SELECT setval('tag_id_seq', 3), setval('post_id_seq', 4)");
  const recordedBy = (write: () => unknown) => addedBy(opened.dataSource.manager, blog, write);
  return { ...opened, recordedBy };
}

const STATEMENTS: [string, string[]][] = [
  ["INSERT INTO tag (name) VALUES ('x'), ('y')", ["tag 4 create", "tag 5 create"]],
  ["UPDATE post SET score = score + 1 WHERE status = 'draft'", ["post 1 update", "post 2 update", "post 3 update"]],
  ["UPDATE post SET views = 9, revision = 7, title = title", []],
  [`UPDATE post SET "deletedAt" = '2026-01-02 03:04:05' WHERE id = 4`, ["post 4 softDelete"]],
  [
    "INSERT INTO post (slug, title) VALUES ('a', 'met') ON CONFLICT (slug) DO UPDATE SET title = excluded.title",
    ["post 1 update"],
  ],
  ["INSERT INTO post (slug) VALUES ('b') ON CONFLICT DO NOTHING", []],
  ["UPDATE post SET title = 'after a skipped insert' WHERE id = 2", ["post 2 update"]],
  ["INSERT INTO post_tag VALUES (3, 3), (3, 1), (4, 2)", ["post 3 update", "post 4 update"]],
  [`UPDATE post_tag SET "postId" = 2 WHERE "postId" = 3 AND "tagId" = 3`, ["post 2 update", "post 3 update"]],
  ["UPDATE post SET id = 20 WHERE id = 2", ["post 2 delete", "post 20 create"]],
  ["DELETE FROM tag WHERE id = 2", ["post 1 update", "post 4 update", "tag 2 delete"]],
  ["DELETE FROM post WHERE id = 1", ["comment 1 delete", "comment 2 delete", "comment 3 delete", "post 1 delete"]],
  ["DELETE FROM author WHERE id = 2", ["author 2 delete", "comment 4 delete", "post 3 delete"]],
  ["INSERT INTO post_tag VALUES (4, 1)", ["post 4 update"]],
  ["DELETE FROM post_tag", ["post 4 update", "post 20 update"]],
];

describeEachDatabase(
  "plain SQL under triggers",
  (db) => {
    describe.each(["snapshot", "diff"])("with %s storage", (storage) => {
      it.each(["query()", "another program"])("is recorded from %s, a changeset for each statement", async (sender) => {
        const { dataSource, recordedBy } = await openBlog(db, { storage });
        const changesets = new Set();
        for (const [text, expected] of STATEMENTS) {
          const added = await recordedBy(() =>
            sender === "query()" ? dataSource.query(text) : runElsewhere(db, text),
          );
          expect([text, summary(added)]).toEqual([text, expected]);
          const before = changesets.size;
          for (const { changesetId } of added) changesets.add(changesetId);
          expect(changesets.size - before).toBe(Math.min(1, added.length));
        }
      });
    });

    it("follows cascades from an unversioned table, also to a row that two of them reach", async () => {
      const { recordedBy } = await openBlog(db);
      const added = await recordedBy(() => runElsewhere(db, "DELETE FROM team"));
      const lastEvents = Object.fromEntries(added.map((version) => [recordName(version), version.event]));
      const deleted = ["author 1", "post 1", "post 2", "comment 1", "comment 2", "comment 3"];
      expect(lastEvents).toEqual({
        ...Object.fromEntries(deleted.map((name) => [name, "delete"])),
        "post 3": "update",
      });
    });

    it("keeps two updates of one transaction apart, and rolls versions back with it", async () => {
      const { versions } = await openBlog(db);
      const updates = "UPDATE post SET title = 'x' WHERE id = 4; UPDATE post SET title = 'y' WHERE id = 4";
      await runElsewhere(db, `BEGIN; ${updates}; ROLLBACK; BEGIN; ${updates}; COMMIT`);
      expect((await versions.history([Post, 4])).map(({ state }) => state.title)).toEqual(["D", "x", "y"]);
    });

    it("stores patches with diff storage", async () => {
      const { dataSource, versions } = await openBlog(db, { storage: "diff" });
      await dataSource.query("UPDATE post SET score = 1 WHERE id = 4");
      await dataSource.query("UPDATE post SET title = 'E' WHERE id = 4");
      const [{ state }] = await dataSource.query(
        "SELECT CAST(state AS text) AS state FROM entity_version WHERE version = 3",
      );
      expect(JSON.parse(state)).toEqual({ score: 1, title: "E" });
      expect((await versions.get([Post, 4], 3))!.toEntity()).toMatchObject({ slug: "d", score: 1, title: "E" });
    });

    it("follows `auto`", async () => {
      const { dataSource, versions } = await openBlog(db, { auto: { update: false } });
      await dataSource.query("UPDATE post SET title = 'E' WHERE id = 4");
      await dataSource.query("DELETE FROM post WHERE id = 4");
      expect((await versions.history([Post, 4])).map(({ event }) => event)).toEqual(["baseline", "delete"]);
    });

    it("records what a trigger of the user's does to the row that is being written", async () => {
      const { dataSource, versions, recordedBy } = await openBlog(db);
      const count = "UPDATE post SET score = score + 100 WHERE id = NEW.id";
      await dataSource.query(
        db.kind === "sqlite"
          ? `CREATE TRIGGER bonus AFTER UPDATE OF title ON post BEGIN ${count}; END`
          : `CREATE FUNCTION bonus() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN ${count}; RETURN NULL; END';
             CREATE TRIGGER bonus AFTER UPDATE OF title ON post FOR EACH ROW EXECUTE FUNCTION bonus()`,
      );
      const added = await recordedBy(() => runElsewhere(db, "UPDATE post SET title = 'E' WHERE id = 4"));
      expect(summary(added)).toEqual(["post 4 update"]);
      expect((await versions.get([Post, 4], "latest"))!.changes).toEqual({
        title: { old: "D", new: "E" },
        score: { old: 7, new: 107 },
      });
    });

    it("keeps the links of rows that delete each other, under a key of the user's choice", async () => {
      @Entity()
      @Versioned({ key: "code" })
      class Page {
        @PrimaryGeneratedColumn() id!: number;
        @Column({ unique: true }) code!: string;
        @ManyToMany(() => Page) @JoinTable({ name: "page_link" }) links!: Page[];
      }
      const { dataSource, versions } = await db.open([Page], { capture: "triggers" });
      await versions.installTriggers();
      await dataSource.query("INSERT INTO page (code) VALUES ('a'), ('b'), ('c')");
      await dataSource.query("INSERT INTO page_link VALUES (1, 3), (2, 3), (2, 2)");
      await dataSource.query("DELETE FROM page WHERE id < 3");
      const last = await Promise.all(["a", "b"].map((code) => versions.get([Page, code], "latest")));
      expect(last.map((each) => [each!.event, each!.state.page_link])).toEqual([
        ["delete", [3]],
        ["delete", [2, 3]],
      ]);
    });

    if (db.kind === "sqlite") {
      it("records the rows that REPLACE removes", async () => {
        const { recordedBy } = await openBlog(db);
        const replace = (text: string) => recordedBy(() => runElsewhere(db, text)).then(summary);
        expect(await replace("REPLACE INTO post (id, slug) VALUES (4, 'e')")).toEqual(["post 4 update"]);
        expect(await replace("REPLACE INTO post (id, slug) VALUES (9, 'e')")).toEqual([
          "post 4 delete",
          "post 9 create",
        ]);
        expect(await replace("UPDATE OR REPLACE post SET slug = 'b' WHERE id = 9")).toEqual([
          "post 2 delete",
          "post 9 update",
        ]);
      });
      return;
    }

    it("records COPY and MERGE", async () => {
      const { recordedBy } = await openBlog(db);
      const run = (text: string) => recordedBy(() => runElsewhere(db, text)).then(summary);
      expect(await run("COPY tag (name) FROM PROGRAM 'echo copied'")).toEqual(["tag 4 create"]);
      const merge = `MERGE INTO tag USING (VALUES ('red'), ('pink')) AS given(name) ON tag.name = given.name
        WHEN MATCHED THEN UPDATE SET name = 'crimson' WHEN NOT MATCHED THEN INSERT (name) VALUES (given.name)`;
      expect(await run(merge)).toEqual(["tag 1 update", "tag 5 create"]);
    });

    (process.env.TEST_PSQL ? it : it.skip)("records what psql copies from its input", async () => {
      const { recordedBy } = await openBlog(db);
      const { host, port, username, password, database } = db.options() as any;
      const args = ["-X", "-h", host, "-p", String(port), "-U", username, "-c", "COPY tag (name) FROM STDIN", database];
      const options = { input: "one\ntwo\n", env: { ...process.env, PGPASSWORD: password } };
      const added = await recordedBy(() => execFileSync(process.env.TEST_PSQL!, args, options));
      expect(summary(added)).toEqual(["tag 4 create", "tag 5 create"]);
    });

    it("records TRUNCATE, and refuses it where it would remove rows unseen", async () => {
      const { recordedBy } = await openBlog(db);
      const run = (text: string) => recordedBy(() => runElsewhere(db, text)).then(summary);
      await expect(run("BEGIN ISOLATION LEVEL REPEATABLE READ; TRUNCATE comment")).rejects.toThrow(/isolation level/);
      expect(await run("TRUNCATE comment")).toEqual([1, 2, 3, 4].map((id) => `comment ${id} delete`));
      expect(await run("TRUNCATE post_tag")).toEqual(["post 1 update", "post 2 update"]);
      await run("INSERT INTO post_tag VALUES (1, 1)");
      expect(await run("TRUNCATE post CASCADE")).toEqual([1, 2, 3, 4].map((id) => `post ${id} delete`));
    });

    it("keeps the links of a row whose links go first in the same statement", async () => {
      const { versions } = await openBlog(db);
      await runElsewhere(
        db,
        "WITH gone AS (DELETE FROM post_tag RETURNING 1) DELETE FROM post WHERE id = 1 AND (SELECT count(*) FROM gone) > 0",
      );
      expect((await versions.history([Post, 1])).map(({ event, state }) => [event, state.post_tag])).toEqual([
        ["baseline", [1, 2]],
        ["delete", [1, 2]],
      ]);
    });

    it("is not misled by a temporary table or by the client's settings", async () => {
      const { recordedBy } = await openBlog(db);
      const script = `CREATE TEMPORARY TABLE entity_version (LIKE entity_version INCLUDING ALL);
        SET DateStyle = German; SET TimeZone = 'Asia/Kathmandu'; UPDATE post SET title = 'E' WHERE id = 4`;
      expect(summary(await recordedBy(() => runElsewhere(db, script)))).toEqual(["post 4 update"]);
    });
  },
  TRIGGER_DATABASES,
);
