import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { DataSource, EntityManager } from "typeorm";
import { VersionRepository } from "typeorm-versioned";
import { describeEachCapture } from "../../support/capture-modes";
import { createVersionTableIn, describeEachDatabase } from "../../support/databases";
import { expectError } from "../../support/refusals";
import { throwawayRole } from "../../support/roles";
import { Counter, Reader, withOpenTransaction } from "./reader";

const SMALL = 200;
const CHANGESET = "00000000-0000-4000-8000-000000000000";
const COLUMNS = "entity_type, entity_id, version, event, state, changeset_id, created_at";
const valuesOf = (key: number | string) => `'counter', ${key}, 1, 'create', '{}', '${CHANGESET}', now()`;

/** Polls a few times, so that a gap which was going to be dropped is dropped. */
async function expectNothing(reader: Reader): Promise<void> {
  for (let poll = 0; poll < 3; poll++) expect(await reader.names()).toEqual([]);
}

async function onOneConnection(dataSource: DataSource, work: (manager: EntityManager) => Promise<void>): Promise<void> {
  const runner = dataSource.createQueryRunner();
  await work(runner.manager).finally(() => runner.release());
}

describeEachCapture(
  "feed() beside an open transaction",
  (db) => {
    it("gives the others' versions at once, its own when it commits, and keeps no gap of a rollback", async () => {
      const { dataSource, versions } = await db.open([Counter]);
      const reader = new Reader(versions);
      await withOpenTransaction(dataSource, async (slow, commit) => {
        await slow.insert(Counter, { id: 1 });
        await slow.update(Counter, 1, { value: 1 });
        for (let id = 2; id < 30; id++) {
          for (let lost = (id * id) % 5; lost >= 0; lost--) {
            await withOpenTransaction(dataSource, async (manager) => void (await manager.insert(Counter, { id })));
          }
          await dataSource.manager.insert(Counter, { id });
          expect(await reader.names()).toEqual([`counter ${id} #1`]);
        }
        expect(reader.cursor!.length).toBeLessThan(SMALL);
        await commit();
      });
      await dataSource.manager.update(Counter, 1, { value: 2 });
      for (const version of [1, 2, 3]) expect(await reader.names(1)).toEqual([`counter 1 #${version}`]);
      await expectNothing(reader);
      expect(reader.cursor!.length).toBeLessThan(SMALL * 0.6);
    });

    it("keeps the gap of a version whose removal is rolled back", async () => {
      const { dataSource, versions } = await db.open([Counter]);
      const reader = new Reader(versions);
      await withOpenTransaction(dataSource, async (slow, commit) => {
        await slow.insert(Counter, { id: 1 });
        await dataSource.manager.insert(Counter, { id: 2 });
        await slow.query("SAVEPOINT removal");
        await slow.query(
          `DELETE FROM entity_version WHERE id = ${(await new VersionRepository(slow).get([Counter, 1], 1))!.id}`,
        );
        expect(await reader.names()).toEqual(["counter 2 #1"]);
        await expectNothing(reader);
        await slow.query("ROLLBACK TO SAVEPOINT removal");
        await commit();
      });
      expect(await reader.names()).toEqual(["counter 1 #1"]);
    });
  },
  ["postgres", "mariadb"],
);

describeEachDatabase(
  "feed()",
  (db) => {
    const role = throwawayRole(db);

    it.each([undefined, 3])(
      "waits for a writer without a transaction id, as a role that may only read (partitions: %s)",
      async (partitions) => {
        const { dataSource } = await db.open([Counter], { table: { partitions } });
        await createVersionTableIn(dataSource);
        await dataSource.query(`GRANT USAGE ON SCHEMA public TO ${role}; GRANT SELECT ON entity_version TO ${role}`);
        const reader = new Reader(
          (await db.connect([Counter], {}, { extra: { options: `-c role=${role}` } })).versions,
        );
        await withOpenTransaction(dataSource, async (slow, commit) => {
          // The first id of a sequence is logged, which would give the transaction an id.
          await dataSource.manager.insert(Counter, { id: 1 });
          const [{ id, xid }] = await slow.query(
            "SELECT nextval('entity_version_id_seq') AS id, pg_current_xact_id_if_assigned() AS xid",
          );
          expect(xid).toBeNull();
          await dataSource.manager.insert(Counter, { id: 3 });
          expect(await reader.names()).toEqual(["counter 1 #1", "counter 3 #1"]);
          await expectNothing(reader);
          await slow.query(`INSERT INTO entity_version (id, ${COLUMNS}) VALUES (${id}, ${valuesOf(2)})`);
          await commit();
        });
        expect(await reader.names()).toEqual(["counter 2 #1"]);
      },
    );

    it("stops at 2,000 gaps that a writer may fill, and goes on when it has ended", async () => {
      const { dataSource, versions } = await db.open([Counter]);
      const reader = new Reader(versions);
      await dataSource.query("ALTER SEQUENCE entity_version_id_seq INCREMENT 2");
      await withOpenTransaction(dataSource, async (slow, commit) => {
        await slow.insert(Counter, { id: 0 });
        await dataSource.query(
          `INSERT INTO entity_version (${COLUMNS}) SELECT ${valuesOf("n")} FROM generate_series(1, 2100) n`,
        );
        expect(await reader.page(5000)).toHaveLength(2000);
        await expectNothing(reader);
        expect(reader.cursor!.length).toBeLessThan(2 * SMALL);
        await commit();
      });
      expect(await reader.page(5000)).toHaveLength(101);
    });

    it("keeps no gaps for a writer that has been idle since before them", async () => {
      const { dataSource, versions } = await db.open([Counter]);
      const reader = new Reader(versions);
      await dataSource.query("ALTER SEQUENCE entity_version_id_seq INCREMENT 2");
      await withOpenTransaction(dataSource, async (idle, commit) => {
        await idle.insert(Counter, { id: -1 });
        await dataSource.manager.insert(Counter, { id: 0 });
        expect(await reader.names()).toEqual(["counter 0 #1"]);
        await dataSource.query(
          `INSERT INTO entity_version (${COLUMNS}) SELECT ${valuesOf("n")} FROM generate_series(1, 2100) n`,
        );
        expect((await reader.page(5000)).length).toBe(2100);

        await idle.insert(Counter, { id: -2 });
        await dataSource.manager.update(Counter, 0, { value: 1 });
        expect(await reader.names()).toEqual(["counter 0 #2"]);
        await expectNothing(reader);
        await commit();
      });
      expect(await reader.names()).toEqual(["counter -1 #1", "counter -2 #1"]);
    });

    it("refuses a sequence with a cache", async () => {
      const { dataSource, versions } = await db.open([Counter]);
      await dataSource.query("ALTER SEQUENCE entity_version_id_seq CACHE 20");
      await expectError(() => versions.feed(), "NOT_SUPPORTED", "ALTER SEQUENCE entity_version_id_seq CACHE 1");
    });
  },
  ["postgres"],
);

describeEachDatabase(
  "feed()",
  (db) => {
    const user = `versioned_${randomBytes(6).toString("hex")}`;
    const accounts = `'${user}'@'%', '${user}'@'localhost'`;
    beforeAll(async () => void (await (await db.connectPlain([])).query(`CREATE USER ${accounts}`)));
    afterAll(async () => void (await (await db.connectPlain([])).query(`DROP USER ${accounts}`)));

    it("waits for a statement that has its id but no row yet, as a user that may only read", async () => {
      const { dataSource } = await db.open([Counter]);
      await dataSource.query(`GRANT SELECT ON entity_version TO ${accounts}`);
      const reader = new Reader((await db.connect([Counter], {}, { username: user, password: "" })).versions);
      const insert = (...keys: (number | string)[]) =>
        dataSource.query(`INSERT IGNORE INTO entity_version (${COLUMNS}) VALUES (${keys.map(valuesOf).join("), (")})`);
      await insert(1);

      await onOneConnection(dataSource, async (blocker) => {
        await blocker.query(`DO GET_LOCK('${user}', 0)`);
        // This takes two ids with its first row, which is a duplicate, and waits before it inserts the second.
        const waiting = insert(1, `1 + GET_LOCK('${user}', 60)`);
        const waiters = "SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND state = 'User lock'";
        while ((await blocker.query(waiters)).length === 0) await sleep(10);
        await insert(3);
        expect(await reader.names()).toEqual(["counter 1 #1", "counter 3 #1"]);
        await expectNothing(reader);
        await blocker.query(`DO RELEASE_LOCK('${user}')`);
        await waiting;
      });
      expect(await reader.names()).toEqual(["counter 2 #1"]);
    });

    it("keeps no gaps for auto_increment_increment", async () => {
      const { dataSource, versions } = await db.open([Counter], {}, { poolSize: 1 });
      await dataSource.query("SET SESSION auto_increment_increment = 3");
      const rows = Array.from({ length: 2100 }, (_, id) => ({ id }));
      await dataSource.manager.insert(Counter, rows);
      const { items, cursor } = await versions.feed({ take: 5000 });
      expect(items).toHaveLength(2100);
      expect(cursor.length).toBeLessThan(SMALL * 0.6);
    });

    it("leaves the isolation level as it was, and refuses a session that reads uncommitted rows", async () => {
      const { dataSource, versions } = await db.open([Counter]);
      const single = await db.connect([Counter], {}, { poolSize: 1 });
      await withOpenTransaction(dataSource, async (slow) => {
        await slow.insert(Counter, { id: 1 });
        await dataSource.manager.insert(Counter, { id: 2 });
        expect(await single.versions.feed()).toEqual(await versions.feed());
        expect(await single.dataSource.manager.count(Counter)).toBe(1);
      });
      await single.dataSource.query("SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED");
      await expectError(() => single.versions.feed(), "NOT_SUPPORTED", "uncommitted");
    });
  },
  ["mariadb"],
);
