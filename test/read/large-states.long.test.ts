import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { Column, DataSource, Entity, PrimaryGeneratedColumn } from "typeorm";
import { migrateHistory, Versioned, type VersionRepository, withVersioning } from "typeorm-versioned";
import { createHistoryViewer } from "typeorm-versioned/viewer";
import { commandLine } from "../integrations/command-line";
import { describeEachDatabase } from "../support/databases";

const BODY = 500_000;
const COUNT = 20;

@Entity()
@Versioned()
class Doc {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") title!: string;
  @Column("varchar", { nullable: true }) note!: string | null;
  // The longest text type of each database.
  @Column("json") body!: string;
}

@Entity()
class OldDoc {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") title!: string;
  @Column("varchar", { nullable: true }) note!: string | null;
  @Column("json") body!: string;
}

describeEachDatabase("large states", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  let changeset: string;
  /** The changeset of all edits of the first record. */
  let edits: string;
  /** The most bodies that one statement has returned. */
  let most = 0;
  const watcher = {
    afterQuery({ rawResults }: { rawResults?: unknown }): void {
      most = Math.max(most, Math.floor((JSON.stringify(rawResults) ?? "").length / BODY));
    },
  };
  const run = commandLine(() => {
    const created = new DataSource(withVersioning({ ...db.options(), entities: [Doc, OldDoc] }));
    const initialize = created.initialize.bind(created);
    created.initialize = async () => {
      (await initialize()).subscribers.push(watcher);
      return created;
    };
    return created;
  });

  beforeAll(async () => {
    ({ dataSource, versions } = await db.open([Doc, OldDoc]));
    await dataSource.transaction(async (manager) => {
      for (let id = 1; id <= COUNT; id++) await manager.insert(Doc, { title: "0", body: "x".repeat(BODY) });
    });
    await dataSource.transaction(async (manager) => {
      for (let step = 1; step < COUNT; step++) await manager.update(Doc, 1, { title: String(step) });
    });
    edits = (await versions.get([Doc, 1], 2))!.changesetId;
    changeset = (await versions.get([Doc, 1], 1))!.changesetId;
    dataSource.subscribers.push(watcher);
  });

  async function viewed(query: string): Promise<string> {
    const viewer = createHistoryViewer({ dataSource, authorize: () => true });
    const server = createServer((request, response) => void viewer(request, response));
    await new Promise<void>((listening) => server.listen(0, "127.0.0.1", listening));
    try {
      return await (await fetch(`http://127.0.0.1:${(server.address() as AddressInfo).port}/?${query}`)).text();
    } finally {
      server.close().closeAllConnections();
    }
  }
  async function numbers(options: object): Promise<unknown[]> {
    const found = [];
    for await (const { version } of versions.iterate([Doc, 1], options)) found.push(version);
    return found;
  }
  async function migrated(): Promise<unknown> {
    const runner = dataSource.createQueryRunner();
    return migrateHistory(runner, "doc", { convert: { title: String } }).finally(() => runner.release());
  }
  const range = (from: number, length: number, step = 1) => Array.from({ length }, (_, index) => from + index * step);

  it.each<[string, () => Promise<unknown>, unknown]>([
    ["iterate()", () => numbers({}), range(1, COUNT)],
    ["iterate() of a part", () => numbers({ order: "DESC", skip: 1, take: 18 }), range(COUNT - 1, 18, -1)],
    ["search()", async () => (await versions.search(Doc, { field: "title", new: () => false })).length, 0],
    ["export", async () => (await run("export")).out.trim().split("\n").length, 2 * COUNT - 1],
    [
      "the viewer's timeline",
      async () => (await viewed("view=record&entity=doc&id=1")).split(">Details<").length - 1,
      COUNT,
    ],
    ["the viewer's changeset", async () => /skip=(\d+)/.exec(await viewed(`view=changeset&id=${changeset}`))?.[1], "8"],
    [
      "show",
      async () => (await run(`show ${edits} --skip 1 -n 17`)).out.match(/(?<=, version )\d+/g),
      range(3, 17).map(String),
    ],
    ["undo()", () => versions.undo(edits, { dryRun: true }), { ok: true, changesetId: null, conflicts: [] }],
    ["verify()", async () => (await versions.verify(Doc)).checked, COUNT],
    ["backfill()", () => versions.backfill(Doc), { recorded: 0 }],
    ["replay()", () => versions.replay([Doc], { overwrite: true }), { written: 0 }],
    ["migrateHistory()", migrated, { versions: 0 }],
    ["redact()", () => versions.redact([Doc, 1], ["note"]), { versions: COUNT }],
    ["branch()", async () => versions.count(await versions.branch([Doc, 1], "latest")), COUNT + 1],
    ["move()", () => versions.move(Doc, OldDoc, { where: {} }), { moved: COUNT + 1 }],
  ])("%s loads a few at a time, and misses none", async (_call, call, expected) => {
    most = 0;
    expect(await call()).toEqual(expected);
    expect(most).toBeGreaterThan(0);
    expect(most).toBeLessThanOrEqual(8);
  });
});
