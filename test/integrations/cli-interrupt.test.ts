import { Column, DataSource, Entity, PrimaryGeneratedColumn } from "typeorm";
import { Versioned, withVersioning } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { commandLine } from "./command-line";

@Entity()
@Versioned({ keep: { count: 2, onWrite: false } })
class Person {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") name!: string;
}

describeEachDatabase(
  "a command after Ctrl+C",
  (db) => {
    let dataSource: DataSource;
    let changeset: string;
    let interruption: AbortController;
    /** Ctrl+C is pressed at the first query that matches, or else while the DataSource is loaded. */
    let pressedAt: RegExp | undefined;
    const run = commandLine(() => {
      if (!pressedAt) interruption.abort();
      const beforeQuery = ({ query }: { query: string }) => void (pressedAt?.test(query) && interruption.abort());
      const created = new DataSource(withVersioning({ ...db.options(), entities: [Person] }));
      const initialize = created.initialize.bind(created);
      created.initialize = async () => {
        (await initialize()).subscribers.push({ beforeQuery });
        return created;
      };
      return created;
    });
    const stored = async () => [
      await dataSource.query("SELECT * FROM person"),
      await dataSource.query("SELECT * FROM entity_version ORDER BY id"),
    ];

    beforeAll(async () => {
      const opened = await db.open([Person]);
      dataSource = opened.dataSource;
      await dataSource.manager.insert(Person, { name: "a" });
      for (const name of ["b", "c"]) await dataSource.manager.update(Person, 1, { name });
      changeset = (await opened.versions.get([Person, 1], 3))!.changesetId;
    });

    const CONFIRMED = ["redact person 1 name --yes", "revert person 1 2 --yes", "undo <id> --yes", "prune --yes"];
    it.each<[string, string, RegExp | undefined]>([
      ...[...CONFIRMED, "triggers install"].map((line): [string, string, undefined] => [line, "loads", undefined]),
      ...CONFIRMED.map((line): [string, string, RegExp] => [line, "plans its work", /entity_version/]),
    ])("%s starts no write if it came while the command %s", async (line, _when, query) => {
      [interruption, pressedAt] = [new AbortController(), query];
      const before = await stored();
      const { code, err } = await run(line.replace("<id>", changeset), { signal: interruption.signal });
      expect({ code, err }).toEqual({ code: 130, err: expect.stringContaining("Interrupted") });
      expect(await stored()).toEqual(before);
    });
  },
  ["sqlite"],
);
