import { databaseFor } from "../../src/dialects/dialect-for";
import { isMysql } from "../support/database-kinds";
import { describeEachDatabase } from "../support/databases";
import { extractableCases } from "../fixtures/column-types/catalogue";
import {
  IDENTICAL,
  insertSamples,
  invalidDatesAreEqual,
  type Row,
  specimenSchema,
} from "../fixtures/column-types/column-cases";

expect.addEqualityTesters([invalidDatesAreEqual]);

describeEachDatabase("a value that SQL takes out of a state", (db) => {
  it("is the column's own, for the database and for the driver", async () => {
    const columns = await extractableCases(await db.connectPlain([]), db.kind);
    const dataSource = await db.openPlain([specimenSchema(columns)]);
    await insertSamples(dataSource, columns);
    const dialect = databaseFor(dataSource.options).dialect(dataSource);
    const unequal: string[] = [];

    for (const { name, options } of columns) {
      const column = dataSource.getMetadata("specimen").findColumnWithPropertyName(name)!;
      const [codec, own] = [dialect.codec(column), dialect.quote(name)];
      const extracted = codec.extract("state");
      const rows: Row[] = await dataSource.query(`
        SELECT ${extracted} AS extracted, ${own} AS own,
          CASE WHEN ${IDENTICAL[db.kind](extracted, own)} THEN 1 ELSE 0 END AS identical
        FROM (SELECT ${own}, ${dialect.state([[name, codec.store(own)]])} AS state FROM specimen) states`);

      // MariaDB marks a JSON column for the driver, but no expression.
      const shown = (value: unknown) =>
        db.kind === "mariadb" && options.type === "json" && value !== null ? JSON.parse(value as string) : value;
      expect({ [name]: rows.map((row) => shown(row.extracted)) }).toEqual({ [name]: rows.map((row) => row.own) });
      if (rows.some((row) => !Number(row.identical))) unequal.push(name);
    }
    // No expression has the type BIT, and YEAR prints its zero as 0000.
    const expected = db.kind === "mariadb" ? ["bit", "bit_precision_9", "bit_precision_64", "year"] : [];
    // MySQL prints an expression's double in another width than a column's, and tells JSON from its text.
    const doubles = ["float_precision_12_scale_2", "double", "double_precision", "real", "double_precision_16_scale_4"];
    if (db.kind === "mariadb" && isMysql()) expected.push(...doubles, "json");
    expect(unequal.sort()).toEqual(expected.sort());
  });

  it("compares and sorts by the column's collation, also where that is the database's default", async () => {
    const collation = { sqlite: "NOCASE", postgres: "POSIX", mariadb: undefined }[db.kind];
    const columns = [{ name: "word", options: { type: String, nullable: true, collation }, samples: ["a", "B", "ß"] }];
    const dataSource = await db.openPlain([specimenSchema(columns)]);
    if (!collation)
      await dataSource.query("ALTER TABLE specimen CONVERT TO CHARSET utf8mb4 COLLATE utf8mb4_unicode_ci");
    await insertSamples(dataSource, columns);
    const dialect = databaseFor(dataSource.options).dialect(dataSource);
    const codec = dialect.codec(dataSource.getMetadata("specimen").findColumnWithPropertyName("word")!);
    const states = `SELECT ${dialect.state([["word", codec.store("word")]])} AS state FROM original`;

    const select = (from: string) =>
      dataSource.query(`SELECT s.word, s.word = 'b' AS b, s.word = 'ss' AS ss
        FROM ${from} s JOIN specimen live ON live.word = s.word ORDER BY s.word`);
    const expected = await select("specimen");
    expect(expected).toHaveLength(3);
    expect(await select(`(SELECT ${codec.extract("state")} AS word FROM (${states}) states)`)).toEqual(expected);
  });
});
