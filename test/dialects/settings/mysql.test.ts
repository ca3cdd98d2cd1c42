import { type DataSourceOptions, Entity, EntitySchema, PrimaryColumn } from "typeorm";
import { VersionRepository, withVersionContext } from "typeorm-versioned";
import { isMysql } from "../../support/database-kinds";
import { describeEachDatabase, typeormMajor } from "../../support/databases";
import { Note, tour, TOUR_OPTIONS } from "./tour";

type Row = Record<string, any>;

const wide = { type: "varchar", length: 50, charset: "utf8mb4", collation: "utf8mb4_bin" } as const;
const Message = new EntitySchema<Row>({ name: "message", columns: { id: { ...wide, primary: true }, text: wide } });
const Counter = new EntitySchema<Row>({
  name: "counter",
  columns: {
    id: { type: Number, primary: true, generated: true },
    name: { type: String, length: 20, unique: true },
    total: { type: "bigint", default: 0 },
    extra: { type: "json", nullable: true },
  },
});
const Event = new EntitySchema<Row>({
  name: "event",
  columns: {
    id: { type: Number, primary: true },
    text: { type: String, nullable: true },
    at: { type: "timestamp", nullable: true },
  },
});

const ALL = { entities: "all" } as const;
const exactly = (text: string): string => `_utf8mb4 X'${Buffer.from(text).toString("hex")}'`;
const DRIVERS: [string, object][] = [["mysql2", {}]];
if (typeormMajor === 0)
  DRIVERS.push(["mysql", { driver: jest.requireActual("mysql-classic"), connectorPackage: "mysql" }]);

describeEachDatabase(
  "MySQL's settings",
  (db) => {
    describe.each(DRIVERS)("with the package %s", (_name, driver) => {
      const open = (entities: EntitySchema[], options: object = {}) =>
        db.open(entities, ALL, { poolSize: 1, ...driver, ...options } as Partial<DataSourceOptions>);

      it.each([
        ["the character set utf8", { charset: "utf8" }, "DO 0"],
        ["the character set latin1", {}, "SET NAMES latin1"],
        ["NO_BACKSLASH_ESCAPES", {}, "SET sql_mode = 'NO_BACKSLASH_ESCAPES,STRICT_ALL_TABLES'"],
      ])("keep every character under %s", async (_setting, options, statement) => {
        const { dataSource, versions } = await open([Message], options);
        const [id, text] = ["'😀\\", `€ 😀 "it's" \\n\n?`];
        await dataSource.query(statement);
        const settings = () => dataSource.query("SELECT @@character_set_results AS results");
        const before = await settings();
        await dataSource.query(
          `INSERT INTO message VALUES ('plain', ${exactly(text)}), (${exactly(id)}, ${exactly(text)})`,
        );
        const deletion = dataSource.createQueryBuilder().delete().from(Message).where("id <> ''");
        await withVersionContext({ comment: text }, () => deletion.execute());
        await versions.undo((await versions.get([Message, id], "latest"))!.changesetId);

        const rows = await dataSource.query("SELECT HEX(id) AS id, HEX(text) AS text FROM message ORDER BY message.id");
        const decoded = rows.map((row: Row) => [row.id, row.text].map((hex) => Buffer.from(hex, "hex").toString()));
        expect(decoded).toEqual([
          [id, text],
          ["plain", text],
        ]);
        const history = await versions.history([Message, id], { order: "ASC" });
        expect(history.map(({ entityId, state }) => [entityId, state])).toEqual(Array(3).fill([id, { id, text }]));
        expect(history[1].comment).toBe(text);
        expect(await versions.verify()).toMatchObject({ ok: true });
        expect(await settings()).toEqual(before);
      });

      it("record more rows than sql_select_limit lets a query return, and leave the limit in force", async () => {
        const { dataSource, versions } = await open([Counter]);
        await dataSource.manager.insert(
          Counter,
          ["a", "b", "c"].map((name) => ({ name })),
        );
        await dataSource.query("SET sql_select_limit = 2");
        await dataSource.manager.update(Counter, { total: 0 }, { total: 1 });
        expect(await dataSource.query("SELECT id FROM counter")).toHaveLength(2);
        expect((await dataSource.manager.delete(Counter, { total: 1 })).affected).toBe(3);
        await dataSource.query("SET sql_select_limit = DEFAULT");
        for (const id of [1, 2, 3]) expect(await versions.count([Counter, id])).toBe(3);
      });

      it("read whole histories under sql_select_limit, also several at once on one connection", async () => {
        const { dataSource } = await open([Counter]);
        await dataSource.manager.insert(Counter, { name: "a" });
        for (const total of [1, 2]) await dataSource.manager.update(Counter, 1, { total });
        await dataSource.query("SET sql_select_limit = 2");
        const found = await dataSource.transaction((manager) => {
          const query = new VersionRepository(manager).createQueryBuilder("v");
          return Promise.all([query.getMany(), query.clone().getMany(), query.getRawMany()]);
        });
        expect(found.map(({ length }) => length)).toEqual([3, 3, 3]);
        expect(await dataSource.query("SELECT id FROM entity_version")).toHaveLength(2);
      });

      (isMysql() ? it.skip : it)("keep empty texts and times under EMPTY_STRING_IS_NULL", async () => {
        const { dataSource, versions } = await open([Event]);
        const row = { id: 1, text: "", at: new Date("2026-01-02T03:04:05Z") };
        await dataSource.manager.insert(Event, { ...row });
        await dataSource.query("SET sql_mode = 'EMPTY_STRING_IS_NULL,STRICT_ALL_TABLES'");
        await dataSource.manager.upsert(Event, { id: 1, text: "b", at: null }, ["id"]);
        await versions.revert([Event, 1], 1);
        expect(await dataSource.manager.find(Event)).toEqual([row]);
        expect(await versions.asOf(Event, new Date(Date.now() + 60_000)).getMany()).toEqual([row]);
        expect(await versions.count([Event, 1])).toBe(3);
      });

      it("record an upsert of several rows with generated keys", async () => {
        const { dataSource, versions } = await open([Counter], { type: "mysql" });
        await dataSource.manager.insert(Counter, { name: "a", extra: { tags: ["x"] } });
        const rows = ["a", "b", "c"].map((name) => ({ name, total: 5 }));
        await dataSource
          .createQueryBuilder()
          .insert()
          .into(Counter, ["name", "total"])
          .values(rows)
          .orUpdate(["total"])
          .updateEntity(false)
          .execute();

        const counters = await dataSource.manager.find(Counter, { order: { name: "ASC" } });
        expect(await Promise.all(counters.map(({ id }) => versions.count([Counter, id])))).toEqual([2, 1, 1]);
        expect((await versions.get([Counter, 1], 2))!.toEntity()).toEqual(counters[0]);
      });
    });

    it("give a version's entity the types of the application's typeCast", async () => {
      const typeCast = (field: Row, next: () => unknown) =>
        field.type === "LONGLONG" && field.name.endsWith("_total") ? `#${field.string()}` : next();
      const writer = await db.open([Counter], ALL);
      await writer.dataSource.manager.insert(Counter, { name: "a", total: 5 });
      const { dataSource, versions } = await db.connect([Counter], ALL, { extra: { typeCast } });

      const entity = (await versions.get([Counter, 1], 1))!.toEntity();
      expect(entity).toEqual(await dataSource.manager.findOneBy(Counter, { id: 1 }));
      expect(entity.total).toBe("#5");
    });

    it("let sql_safe_updates guard the application's statements and no others", async () => {
      const expected = await tour(await db.open([Note], TOUR_OPTIONS));
      const opened = await db.open([Note], TOUR_OPTIONS, { poolSize: 1 });
      const { dataSource, versions } = opened;
      await dataSource.query("SET sql_safe_updates = 1");
      expect(await tour(opened)).toEqual(expected);

      const refusal = { driverError: { code: "ER_UPDATE_WITHOUT_KEY_IN_SAFE_MODE" } };
      await expect(dataSource.createQueryBuilder().delete().from(Note).execute()).rejects.toMatchObject(refusal);
      await expect(dataSource.manager.update(Note, { body: "other" }, { stars: 9 })).rejects.toMatchObject(refusal);
      const increment = dataSource
        .createQueryBuilder()
        .update(Note)
        .set({ stars: () => "stars + 1" });
      await increment.where("body = 'other'").limit(5).execute();
      expect((await versions.get([Note, "b"], "latest"))!.state.stars).toBe(1);

      await versions.anonymize("7");
      await dataSource.manager.clear(Note);
      expect((await versions.get([Note, "b"], "latest"))!.event).toBe("delete");
      expect(Number((await dataSource.query("SELECT @@sql_safe_updates AS guard"))[0].guard)).toBe(1);
    });

    it("refuse an entity that asks for MyISAM", async () => {
      @Entity({ engine: "MyISAM" })
      class Declared {
        @PrimaryColumn("int") id!: number;
      }

      await expect(db.open([Declared], ALL)).rejects.toMatchObject({
        code: "NOT_SUPPORTED",
        message: expect.stringMatching(/"declared".*MyISAM/),
      });
    });

    it.each(["note", "entity_version"])(
      "refuse a write before it happens if %s turns out to be MyISAM",
      async (table) => {
        const { dataSource, versions } = await db.open([Note], ALL);
        // MyISAM allows no index as long as the plugin's.
        if (table !== "note")
          await dataSource.query(
            "ALTER TABLE entity_version MODIFY entity_id varchar(50) NOT NULL, MODIFY actor_id varchar(50)",
          );
        await dataSource.query(`ALTER TABLE ${table} ENGINE = MyISAM`);
        const refusal = { code: "NOT_SUPPORTED", message: expect.stringMatching(new RegExp(`"${table}".*MyISAM`)) };
        await expect(dataSource.manager.save(Note, { code: "a" })).rejects.toMatchObject(refusal);
        expect(await dataSource.manager.count(Note)).toBe(0);

        await dataSource.query(`ALTER TABLE ${table} ENGINE = InnoDB`);
        await dataSource.manager.save(Note, { code: "a" });
        expect(await versions.count([Note, "a"])).toBe(1);
      },
    );
  },
  ["mariadb"],
);
