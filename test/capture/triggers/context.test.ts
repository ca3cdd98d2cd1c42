import { withoutVersioning, withVersionContext, type VersionRepository } from "typeorm-versioned";
import { TRIGGER_DATABASES } from "../../support/capture-modes";
import { describeEachDatabase } from "../../support/databases";
import { startPgBouncer } from "../../support/pgbouncer";
import { Label, Note, openNotes, underTriggers } from "./note";
import { runElsewhere } from "./other-program";

async function actorsByTitle(versions: VersionRepository) {
  const all = await versions.createQueryBuilder("v").where("v.event <> 'baseline'").getMany();
  return Object.fromEntries(all.map(({ state, actorId }) => [state.title, actorId]));
}

const insert = (title: string) => `INSERT INTO note (title) VALUES ('${title}')`;

describeEachDatabase(
  "the context under triggers",
  (db) => {
    it("reaches raw SQL as data, and its events are delivered", async () => {
      const { dataSource, versions, notes } = await openNotes(db);
      const text = `'); DROP TABLE note; -- \\ $1 "é"`;
      const context = {
        actor: { type: text, id: text },
        comment: text,
        metadata: { [text]: [1.5, null] },
        label: text,
      };
      await withVersionContext(context, () => notes.insert({ title: "A" }));
      const heard: unknown[] = [];
      versions.on("created", ({ state }) => heard.push(state.title));
      await withVersionContext(context, () => dataSource.query("UPDATE note SET title = 'B'"));
      await dataSource.query("UPDATE note SET title = 'C'");

      const stored = { actorType: text, actorId: text, comment: text, metadata: context.metadata, label: text };
      const nothing = { actorType: null, actorId: null, comment: null, metadata: null, label: null };
      expect(await versions.history([Note, 1])).toMatchObject([stored, stored, nothing]);
      expect(heard).toEqual(["B", "C"]);
    });

    it("ends with its statement inside a transaction, also after a savepoint is rolled back", async () => {
      const { dataSource, versions } = await openNotes(db);
      await dataSource.transaction(async (manager) => {
        await withVersionContext({ actor: "a" }, () => manager.insert(Note, { title: "by a" }));
        await manager.query(insert("raw, by nobody"));
        await withoutVersioning(() => manager.query(insert("paused")));
        await withoutVersioning(() => manager.save(Note, { title: "paused too" }));
        await manager.insert(Note, { title: "by nobody" });
        await withVersionContext({ actor: "b" }, () => manager.query(insert("by b")));
        const failing = manager.transaction((inner) =>
          inner.query(insert("rolled back")).then(() => Promise.reject(new Error("no"))),
        );
        await expect(failing).rejects.toThrow("no");
        await manager.insert(Note, { title: "by nobody again" });
      });
      await runElsewhere(db, insert("elsewhere"));
      expect(await actorsByTitle(versions)).toEqual({
        "by a": "a",
        "raw, by nobody": null,
        "by nobody": null,
        "by b": "b",
        "by nobody again": null,
        elsewhere: null,
      });
    });

    it("can be given by a plain SQL client, for one transaction", async () => {
      const { versions } = await openNotes(db);
      const [start, end] =
        db.kind === "sqlite"
          ? [
              "INSERT INTO versioning_context (actor_id, comment) VALUES ('7', 'Import')",
              "DELETE FROM versioning_context",
            ]
          : [`SET LOCAL typeorm_versioned.context = '{"actorId": "7", "comment": "Import"}'`, "SELECT 1"];
      await runElsewhere(db, `BEGIN; ${start}; ${insert("one")}; ${insert("two")}; ${end}; COMMIT; ${insert("three")}`);
      expect(await actorsByTitle(versions)).toEqual({ one: "7", two: "7", three: null });
      const [one, two, three] = await versions.createQueryBuilder("v").orderBy("v.id").getMany();
      expect([two.comment, two.changesetId]).toEqual(["Import", one.changesetId]);
      expect(three.changesetId).not.toBe(one.changesetId);
      if (db.kind === "sqlite")
        await expect(runElsewhere(db, `BEGIN; ${start}; COMMIT`)).rejects.toThrow(/FOREIGN KEY/);
    });

    if (db.kind !== "postgres") return;

    it("reaches a function, and lets a procedure commit", async () => {
      const { dataSource, versions } = await openNotes(db);
      await dataSource.query(`CREATE FUNCTION add() RETURNS void LANGUAGE sql AS $$${insert("function")}$$`);
      await dataSource.query(
        `CREATE PROCEDURE work() LANGUAGE plpgsql AS $$BEGIN ${insert("procedure")}; COMMIT; END$$`,
      );
      await withVersionContext({ actor: "a" }, async () => {
        await dataSource.query("SELECT add()");
        await dataSource.query("CALL work()");
        await dataSource.query("VACUUM note");
      });
      expect(await actorsByTitle(versions)).toEqual({ function: "a", procedure: null });
    });

    describe.each(["triggers", "subscriber"] as const)("behind PgBouncer in transaction mode, with %s", (capture) => {
      (process.env.TEST_PGBOUNCER ? it : it.skip)("never reaches the next user of a connection", async () => {
        const { versions } = await openNotes(db, { capture });
        const bouncer = await startPgBouncer(db.options(), 2);
        try {
          const { dataSource } = await db.connect([Note, Label], underTriggers(Note, { capture }), {
            port: bouncer.port,
            host: "127.0.0.1",
          });
          const ways = [
            (title: string) => dataSource.manager.insert(Note, { title }),
            (title: string) => dataSource.manager.save(Note, { title, labels: [] }),
            (title: string) => dataSource.manager.upsert(Note, { title }, ["id"]),
            ...(capture === "triggers" ? [(title: string) => dataSource.query(insert(title))] : []),
          ];
          const expected: Record<string, string | null> = {};
          const writes = Array.from({ length: 120 }, (_, index) => {
            const write = () => ways[index % ways.length](`note ${index}`);
            const actor = ["a", "b", null, "paused", null][index % 5];
            if (actor === "paused") return withoutVersioning(write);
            expected[`note ${index}`] = actor;
            return actor ? withVersionContext({ actor }, write) : write();
          });
          await Promise.all(writes).finally(() => dataSource.destroy());
          expect(await actorsByTitle(versions)).toEqual(expected);
        } finally {
          await bouncer.stop();
        }
      });
    });
  },
  TRIGGER_DATABASES,
);
