import { setTimeout as sleep } from "node:timers/promises";
import type { DataSource } from "typeorm";
import { describeEachDatabase } from "../../support/databases";
import type { Write } from "../../support/twins";
import { Note, openNotes } from "./note";
import { postgresClient, runElsewhere } from "./other-program";

const OUTDATED = { code: "TRIGGERS_OUTDATED" };
const DISABLE = "ALTER TABLE note DISABLE TRIGGER versioning_rows_update";
/** The server keeps a plan from a statement's sixth run. */
const RUNS = 10;

describeEachDatabase(
  "the plans that a connection keeps under triggers",
  (db) => {
    async function open() {
      const opened = await openNotes(db, {}, { poolSize: 1 });
      for (let run = 0; run < RUNS; run++) {
        await opened.notes.insert({ title: "A" });
        await opened.notes.update(1, { title: `A${run}` });
      }
      // PostgreSQL 13 does not count them.
      const kept = await opened.dataSource.query(
        "SELECT name FROM pg_prepared_statements s WHERE to_jsonb(s) ->> 'generic_plans' IS DISTINCT FROM '0'",
      );
      expect(kept).toHaveLength(2);
      return opened;
    }

    it.each([DISABLE, "DROP TRIGGER versioning_rows_insert ON note"])("do not outlast %s", async (change) => {
      const { notes, versions } = await open();
      await runElsewhere(db, change);
      await expect(notes.update(1, { title: "lost" })).rejects.toMatchObject(OUTDATED);
      await expect(notes.insert({ title: "lost" })).rejects.toMatchObject(OUTDATED);
      await expect(notes.insert([{ title: "lost" }, { title: "lost" }])).rejects.toMatchObject(OUTDATED);
      expect(await notes.countBy({ title: "lost" })).toBe(0);

      await runElsewhere(db, versions.triggerSql().install.join(";"));
      await notes.update(1, { title: "B" });
      expect((await versions.get([Note, 1], RUNS + 2))!.state.title).toBe("B");
    });

    it("notice a change that the write had to wait for", async () => {
      const { notes } = await open();
      const other = await postgresClient(db);
      try {
        await other.query(`BEGIN; ${DISABLE}`);
        const refused = expect(notes.update(1, { title: "lost" })).rejects.toMatchObject(OUTDATED);
        const waiting = "SELECT FROM pg_locks WHERE relation = 'note'::regclass AND NOT granted";
        while ((await other.query(waiting)).rowCount === 0) await sleep(5);
        await other.query("COMMIT");
        await refused;
      } finally {
        await other.end();
      }
    });

    const sinceSnapshot = (dataSource: DataSource, change: string, write: Write) =>
      dataSource.transaction("REPEATABLE READ", async (manager) => {
        await manager.query("SELECT 1");
        await runElsewhere(db, change);
        await write(manager);
      });

    it.each<[string, Write]>([
      ["update()", (manager) => manager.update(Note, 1, { title: "B" })],
      ["raw SQL", (manager) => manager.query("UPDATE note SET title = 'B' WHERE id = 1")],
    ])("notice a change that the snapshot of %s does not show, unless it was rolled back", async (_, write) => {
      const { dataSource, notes, versions } = await open();
      await sinceSnapshot(dataSource, `BEGIN; ${DISABLE}; ROLLBACK`, write);
      expect(await versions.count([Note, 1])).toBe(RUNS + 2);
      await expect(sinceSnapshot(dataSource, DISABLE, write)).rejects.toMatchObject(OUTDATED);
      await expect(notes.update(1, { title: "lost" })).rejects.toMatchObject(OUTDATED);
    });

    it("cut no value to fit the type that a column had", async () => {
      const { notes, versions } = await open();
      await runElsewhere(db, "ALTER TABLE note ALTER id TYPE bigint; INSERT INTO note VALUES (3000000000, 'A')");
      await notes.update(3_000_000_000, { title: "B" });
      expect(await versions.count([Note, 3_000_000_000])).toBe(2);
    });

    it("add nothing to results", async () => {
      const { notes } = await open();
      expect(await notes.update(1, { title: "B" })).toEqual({ affected: 1, generatedMaps: [], raw: [] });
      expect((await notes.insert({ title: "B" })).raw).toEqual([{ id: RUNS + 1 }]);
      expect(await notes.delete(1)).toEqual({ affected: 1, raw: [] });
    });
  },
  ["postgres"],
);
