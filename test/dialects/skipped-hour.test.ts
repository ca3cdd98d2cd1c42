import { EntitySchema, LessThanOrEqual } from "typeorm";
import { EntityVersion } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import type { Row } from "../fixtures/column-types/column-cases";
import { setProcessTimeZone } from "./process-time-zone";

const Note = new EntitySchema<Row>({
  name: "note",
  columns: { id: { type: Number, primary: true }, text: { type: String } },
});

// Taken as local times, the second is in the hour that New York skips, and the last in the one that it repeats.
const INSTANTS = [
  "2024-03-10T01:59:59.999Z",
  "2024-03-10T02:30:00.120Z",
  "2024-03-10T03:30:00.120Z",
  "2024-11-03T01:30:00.000Z",
].map((text) => new Date(text));

describeEachDatabase("a version made while the process's zone changes its clocks", (db) => {
  let restoreZone: () => void;
  beforeAll(() => void (restoreZone = setProcessTimeZone("America/New_York")));
  afterAll(() => restoreZone());

  it.each(db.kind === "mariadb" ? [{}, { dateStrings: true }, { timezone: "Z" }] : [{}])(
    "keeps its instant, and is found by it, with the driver options %j",
    async (options) => {
      const { dataSource, versions } = await db.open([Note], { entities: "all" }, options);
      for (const [index, instant] of INSTANTS.entries()) {
        await dataSource.manager.save(Note, { id: 1, text: `text ${index}` });
        const text = instant
          .toISOString()
          .replace("T", " ")
          .replace("Z", db.kind === "postgres" ? "Z" : "");
        await dataSource.query(`UPDATE entity_version SET created_at = '${text}' WHERE version = ${index + 1}`);
      }

      expect((await versions.history([Note, 1])).map(({ createdAt }) => createdAt)).toEqual(INSTANTS);
      for (const [index, instant] of INSTANTS.entries()) {
        expect((await versions.get([Note, 1], instant))?.version).toBe(index + 1);
        expect(await dataSource.manager.countBy(EntityVersion, { createdAt: LessThanOrEqual(instant) })).toBe(
          index + 1,
        );
      }

      await dataSource.query("UPDATE entity_version SET trashed_at = created_at");
      const partial = await dataSource.manager.find(EntityVersion, {
        select: { id: true, trashedAt: true },
        order: { id: "ASC" },
      });
      expect(partial.map(({ trashedAt }) => trashedAt)).toEqual(INSTANTS);
    },
  );
});
