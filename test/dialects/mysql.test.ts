import { EntitySchema } from "typeorm";
import { describeEachDatabase } from "../support/databases";
import { availableCases } from "../fixtures/column-types/catalogue";
import { bentSamples, insertSamples, type Row, specimenSchema } from "../fixtures/column-types/column-cases";

describeEachDatabase(
  "values on MySQL's dialect",
  (db) => {
    it("pass unchanged through an upsert into a table with a generated key", async () => {
      const columns = await availableCases(await db.connectPlain([]), db.kind);
      const schema = specimenSchema(columns);
      schema.options.columns.id!.generated = "increment";
      const { dataSource, versions } = await db.open([schema], { entities: "all" });
      const ids = await insertSamples(dataSource, columns);
      await dataSource.manager.update(schema, ids, Object.fromEntries(columns.map(({ name }) => [name, null])));

      for (const { name, samples } of columns) {
        const rows = samples.map((sample, index) => ({ id: ids[index], [name]: sample }));
        const insert = dataSource.createQueryBuilder().insert().into(schema, ["id", name]);
        await insert.values(rows).orUpdate([name], ["id"]).updateEntity(false).execute();
      }

      expect(await bentSamples(dataSource, db.kind, columns)).toEqual([]);
      expect(await versions.count([schema, 1])).toBe(2 + columns.length);
    });

    it("keep zero dates that are older than a strict SQL mode", async () => {
      const types = ["date", "datetime", "timestamp"] as const;
      const Legacy = new EntitySchema<Row>({
        name: "legacy",
        columns: {
          id: { type: Number, primary: true, generated: true },
          note: { type: String, nullable: true },
          ...Object.fromEntries(types.map((type) => [type, { type, nullable: true }])),
        },
      });
      const { dataSource, versions } = await db.open([Legacy], { entities: "all" }, { poolSize: 1 });
      await dataSource.query("SET sql_mode = ''");
      await dataSource.query("INSERT INTO legacy (id, date, datetime, timestamp) VALUES (1, 0, 0, 0), (2, 0, 0, 0)");
      await dataSource.query("SET sql_mode = 'TRADITIONAL,ONLY_FULL_GROUP_BY'");

      await dataSource.manager.update(Legacy, 1, { note: "kept" });
      await dataSource.manager.upsert(Legacy, { id: 2, date: "2024-01-01" }, ["id"]);

      const zero = "0000-00-00 00:00:00";
      const stateOf = async (id: number) => (await versions.get([Legacy, id], "latest"))!.state;
      expect(await stateOf(1)).toMatchObject({ note: "kept", date: "0000-00-00", datetime: zero, timestamp: zero });
      expect(await stateOf(2)).toMatchObject({ date: "2024-01-01", datetime: zero, timestamp: zero });
    });
  },
  ["mariadb"],
);
