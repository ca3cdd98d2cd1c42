import fc from "fast-check";
import type { DataSource } from "typeorm";
import type { VersioningOptions, VersionRepository } from "typeorm-versioned";
import { describeEachCapture } from "../../support/capture-modes";
import type { DatabaseKind } from "../../support/database-kinds";
import { rawRows } from "../../support/table-dump";
import { Club, clubEntities, ColdMember, FormerMember, type Person } from "./members";
import { runsOf, TIMEOUT } from "./player";

const WRITES = [
  "join",
  "join",
  "edit",
  "edit",
  "leave",
  "move",
  "move",
  "move",
  "draft",
  "branch",
  "act",
  "act",
  "prune",
] as const;
const ERASURES = ["redact", "purge", "anonymize"] as const;

const roll = fc.noBias(fc.nat(999));
// Short runs rarely erase a record that was moved or branched.
const writes = fc.noBias(fc.array(fc.tuple(fc.constantFrom(...WRITES), roll, roll), { minLength: 70, maxLength: 70 }));
const erasures = fc.noBias(fc.array(fc.tuple(fc.constantFrom(...ERASURES), roll), { minLength: 16, maxLength: 16 }));

const TABLE_NAMES: Record<DatabaseKind, string> = {
  sqlite: "SELECT name FROM sqlite_master WHERE type = 'table'",
  postgres: "SELECT tablename AS name FROM pg_tables WHERE schemaname = current_schema()",
  mariadb: "SELECT TABLE_NAME AS name FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE()",
};

/** The markers in all tables of the database, in any letter case. */
async function markersIn(dataSource: DataSource, tables: string[]): Promise<Set<string>> {
  const dump = JSON.stringify(await rawRows(dataSource, tables));
  return new Set(dump.toLowerCase().match(/marker\d+x/g));
}

/** Erases as the manual says. Returns the markers that must be gone, and those that may go with them. */
async function erase(
  how: (typeof ERASURES)[number],
  person: Person,
  club: Club,
  { dataSource, versions }: { dataSource: DataSource; versions: VersionRepository },
): Promise<{ gone: string[]; mayGo: string[] }> {
  if (how === "anonymize") {
    await versions.anonymize(club.actorOf(person), { clear: ["comment"] });
    return { gone: person.comments, mayGo: [] };
  }
  const values = { name: null, phone: null, pin: null };
  // A table that is not versioned is the application's to clean.
  if (person.row?.table === ColdMember) await dataSource.manager.update(ColdMember, person.row.id, values);
  // Branches keep their copies of a purged history.
  if (how === "redact" || person.branches.length > 0) {
    await versions.redact(club.refOf(person), ["name", "phone", "pin"], { values });
  }
  // A branch's history starts with copies of its source's, which may be the last ones.
  const relatives = club.people.filter((each) => each.family === person.family);
  const mayGo = relatives.slice(0, relatives.indexOf(person)).flatMap((each) => each.values);
  if (how === "redact") return { gone: person.values, mayGo };
  await versions.purge(club.refOf(person));
  club.people.splice(club.people.indexOf(person), 1);
  return { gone: person.values, mayGo: [...mayGo, ...club.comments] };
}

describeEachCapture("an erasure after random writes", (db) => {
  const separateTables = [{ name: "former_version", entities: [FormerMember] }];
  const cases: [string, VersioningOptions][] = [
    ["whole states", {}],
    ["patches that are pruned", { storage: "diff", keep: { count: 2, onWrite: false } }],
  ];
  if (db.mode === "subscriber") {
    cases.push(["patches in two version tables", { storage: "diff", keep: { count: 3 }, separateTables }]);
  }

  it.each(cases)(
    "leaves no trace of a person in %s, and takes nothing of anybody else",
    async (title, options) => {
      const opened = await db.open(clubEntities, options);
      const { dataSource, versions } = opened;
      const tables = (await dataSource.query<{ name: string }[]>(TABLE_NAMES[db.kind])).map(({ name }) => name);
      const own = dataSource.entityMetadatas.map(({ tableName }) => tableName);
      let erased = 0;
      const property = fc.asyncProperty(writes, erasures, async (written, erasing) => {
        // The version tables go last, as triggers write to them.
        for (const table of [...own, ...own.filter((name) => name.endsWith("version"))]) {
          await dataSource.query(`DELETE FROM ${table}`);
        }
        const club = new Club(dataSource, versions);
        for (const [write, who, how] of written) {
          const person = club.living(who);
          await (write === "join" || !person ? club.join(how) : club[write](person, how));
        }
        for (const [how, who] of erasing) {
          const person = club.people[who % club.people.length];
          if (!person) break;
          const before = await markersIn(dataSource, tables);
          const { gone, mayGo } = await erase(how, person, club, opened);
          const after = await markersIn(dataSource, tables);
          const left = gone.filter((marker) => after.has(marker));
          const taken = [...before].filter((marker) => !after.has(marker) && ![...gone, ...mayGo].includes(marker));
          expect({ how, left, taken }).toEqual({ how, left: [], taken: [] });
          erased += before.size - after.size;
        }
      });
      const runs = runsOf(1);
      await fc.assert(property, {
        ...runs,
        seed: runs.seed! + cases.findIndex(([name]) => name === title),
        endOnFailure: true,
      });
      expect(erased).toBeGreaterThan(0);
    },
    TIMEOUT,
  );
});
