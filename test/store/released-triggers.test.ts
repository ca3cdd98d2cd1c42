// An application that upgrades keeps the triggers that it installed. The samples hold those of the released format 1.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { DataSource } from "typeorm";
import { type VersionRepository, withoutVersioning, withVersionContext } from "typeorm-versioned";
import { TRIGGER_DATABASES } from "../support/capture-modes";
import { describeEachDatabase } from "../support/databases";
import { Book, entitiesOn, Member, Topic } from "./library";

describeEachDatabase(
  "a database with the triggers of format 1",
  (db) => {
    let dataSource: DataSource;
    let versions: VersionRepository;
    let triggersAtFirst: unknown;
    const sample = (kind: string) => readFileSync(join(__dirname, `samples/format-1.${db.kind}.${kind}`), "utf8");
    const installed = () =>
      dataSource.query(
        db.kind === "sqlite"
          ? "SELECT sql FROM sqlite_master WHERE type = 'trigger' ORDER BY name"
          : "SELECT tgname, prosrc FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid WHERE NOT tgisinternal ORDER BY 1, 2",
      );

    beforeAll(async () => {
      const plain = await db.connectPlain([]);
      const statements = [...sample("sql").split(/;\r?\n/), ...JSON.parse(sample("triggers.json"))];
      for (const statement of statements.filter(Boolean)) await plain.query(statement);
      ({ dataSource, versions } = await db.connect(entitiesOn(db.kind), { capture: "triggers" }));
      triggersAtFirst = await installed();
    });

    async function story(id: number) {
      return (await versions.history<Book>([Book, id])).map((version) => {
        const { title, topics } = version.toEntity();
        return `${version.event} ${title} [${topics.map((topic) => topic.id)}] ${version.actorId}`;
      });
    }

    it("needs no new ones", async () => {
      expect(await versions.checkTriggers()).toEqual({ ok: true, problems: [] });
    });

    it("records each kind of write once, with its context", async () => {
      const { manager } = dataSource;
      const topics = await manager.find(Topic, { order: { id: "ASC" } });
      const book = manager.create(Book, { title: "A", blurb: "", topics });
      await withVersionContext({ actor: "author" }, () => manager.save(book));
      await withVersionContext({ actor: "editor" }, () => manager.update(Book, book.id, { title: "B" }));
      await withVersionContext({ actor: "script" }, () =>
        manager.query(`UPDATE book SET title = 'C' WHERE id = ${book.id}`),
      );
      await withoutVersioning(() => manager.update(Book, book.id, { blurb: "Unrecorded" }));
      await manager.createQueryBuilder().relation(Book, "topics").of(book).remove(topics[0]);
      await manager.softDelete(Book, book.id);
      await versions.revert(book, 2);
      await manager.delete(Book, book.id);
      expect(await story(book.id)).toEqual([
        "create A [1,2] author",
        "update B [1,2] editor",
        "update C [1,2] script",
        "update C [2] null",
        "softDelete C [2] null",
        "revert B [1,2] null",
        "delete B [1,2] null",
      ]);
    });

    it("goes on with the history that it has, a changeset for each transaction", async () => {
      await dataSource.transaction(async (manager) => {
        await manager.update(Book, 1, { title: "Later" });
        await manager.save(Member, { id: 1, name: "member-3" });
      });
      const latest = (await versions.get([Book, 1], "latest"))!;
      expect(latest).toMatchObject({ version: 8, previous: { title: "Branch" } });
      expect(await versions.changeset(latest.changesetId)).toHaveLength(2);
      expect(await versions.undo(latest.changesetId)).toMatchObject({ ok: true });
      expect((await story(1)).slice(-2)).toEqual(["update Later [1] null", "revert Branch [1] null"]);
    });

    afterEach(async () => {
      expect(await versions.verify()).toMatchObject({ ok: true, problems: [] });
      expect(await installed()).toEqual(triggersAtFirst);
    });
  },
  TRIGGER_DATABASES,
);
