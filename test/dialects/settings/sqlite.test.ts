import { type DataSourceOptions, EntitySchema } from "typeorm";
import { BYTES } from "../../fixtures/column-types/column-cases";
import { describeEachDatabase } from "../../support/databases";

const File = new EntitySchema<Record<string, any>>({
  name: "file",
  columns: {
    id: { type: "integer", primary: true },
    size: { type: "bigint", nullable: true },
    bytes: { type: "blob", nullable: true },
  },
});
// The tests of TypeORM 0.3 take sqlite3 otherwise.
const prepared = (prepareDatabase?: (database: any) => void) =>
  ({ type: "better-sqlite3", prepareDatabase }) as Partial<DataSourceOptions>;

describeEachDatabase(
  "SQLite",
  (db) => {
    it("gives blobs of the past without unhex(), which releases before 3.41 lack", async () => {
      const missing = (_digits: string): never => {
        throw new Error("no such function: unhex");
      };
      const options = prepared((database) => database.function("unhex", missing));
      const { dataSource, versions } = await db.open([File], { entities: "all" }, options);
      const files = [...BYTES, null].map((bytes, id) => ({ id, size: null, bytes }));
      await dataSource.manager.insert(File, files);

      expect(
        await versions
          .asOf(File, new Date(Date.now() + 60_000), "f")
          .orderBy("f.id")
          .getMany(),
      ).toEqual(files);
    });

    it("gives a version's integers as findOne() does when they are safe integers", async () => {
      await db.open([File], { entities: "all" });
      const options = prepared((database) => database.defaultSafeIntegers(true));
      const { dataSource, versions } = await db.connect([File], { entities: "all" }, options);
      const file = { id: 1n, size: 2n ** 62n + 1n, bytes: null };
      await dataSource.manager.save(File, { ...file });
      await dataSource.manager.update(File, { id: 1n }, { size: 5n });

      // As text, because Jest cannot report a difference that holds a bigint.
      const shown = (entity: object) =>
        Object.entries(entity).map(([name, value]) => `${name} ${typeof value} ${value}`);
      expect(shown((await versions.get([File, 1n], 1))!.toEntity())).toEqual(shown(file));
      expect(shown(await versions.revert([File, 1n], 1))).toEqual(shown(file));
      expect(await versions.verify()).toMatchObject({ ok: true });
    });

    it("names a missing version table or column", async () => {
      const { dataSource, versions } = await db.open([File], { entities: "all" }, prepared());
      await dataSource.manager.insert(File, { id: 1 });
      await dataSource.query("ALTER TABLE file DROP COLUMN bytes");
      await expect(dataSource.manager.delete(File, 1)).rejects.toMatchObject({ code: "SCHEMA_MISMATCH" });

      await dataSource.query("DROP TABLE entity_version");
      await expect(dataSource.manager.delete(File, 1)).rejects.toMatchObject({ code: "MISSING_TABLE" });
      await expect(versions.history([File, 1])).rejects.toMatchObject({ code: "MISSING_TABLE" });
    });
  },
  ["sqlite"],
);
