import { DataSource, EntitySchema } from "typeorm";
import { withVersioning } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { commandLine } from "./command-line";

describeEachDatabase("a key as the command line shows it", (db) => {
  const binary = { sqlite: { type: "blob" }, postgres: { type: "bytea" }, mariadb: { type: "binary", length: 2 } };
  const cases: [string, object[], unknown[]][] = [
    ["big", [{ type: "bigint" }], ["9007199254740993"]],
    ["bytes", [binary[db.kind]], [Buffer.from([255, 0])]],
    ["moment", [{ type: Date }], [new Date("2026-03-04T15:30:07Z")]],
    ["words", [{ type: "varchar", length: 40 }], ['["a=b", c]']],
    ["mixed", [{ type: "date" }, { type: Boolean }], ["2026-03-04", true]],
    ["tricky", [{ type: "varchar", length: 40 }, { type: "int" }], ["a,part1=2", -3]],
  ];
  const byPart = (values) => Object.fromEntries(values.map((value, i) => [`part${i}`, value]));
  const entities = cases.map(([name, types]) => {
    const key = byPart(types.map((type) => ({ ...type, primary: true })));
    return new EntitySchema<any>({ name, columns: { ...key, note: { type: "varchar" } } });
  });
  const cli = commandLine(() => new DataSource(withVersioning({ ...db.options(), entities }, { entities: "all" })));
  let dataSource, versions;
  beforeAll(async () => void ({ dataSource, versions } = await db.open(entities, { entities: "all" })));

  it.each(cases)("finds its record again: %s", async (name, _, parts) => {
    await dataSource.manager.insert(name, { ...byPart(parts), note: "Found" });
    const { changesetId, entityId } = await versions.createQueryBuilder("v", name).getOneOrFail();
    const [, shown] = new RegExp(`^${name} (.*), version 1`, "m").exec((await cli(`show ${changesetId}`)).out)!;
    for (const key of [shown, entityId]) {
      expect(await cli(["show", name, key])).toMatchObject({ err: "", out: expect.stringMatching(/note +Found/) });
    }
  });
});
