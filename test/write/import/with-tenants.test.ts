import { createReadStream, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type DataSource } from "typeorm";
import { type ImportEntry, type VersionRepository, withoutVersioning } from "typeorm-versioned";
import { ORGANIZATIONS, Project, TENANTS } from "../../fixtures/organizations";
import { describeEachDatabase } from "../../support/databases";
import { day } from "./blog";

const entry = (key: number, event: ImportEntry["event"], on: number, values?: Partial<Project>): ImportEntry => ({
  ...{ entity: Project, key, event, values },
  createdAt: day(on),
});

describeEachDatabase("importing into a history with tenants", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  let folder: string;
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "typeorm-versioned-import-"));
    const keep = { count: 9, onWrite: false };
    ({ dataSource, versions } = await db.open(ORGANIZATIONS, { ...TENANTS, storage: "diff", keep }));
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  const outline = async (id: number) =>
    (await versions.history([Project, id])).map(({ version, state }) => `${version} ${String(state.name)}`).sort();
  const fed = async (id: number) =>
    (await versions.feed({ take: 1000 })).items.filter(({ entityId }) => entityId === String(id));
  const older = (id: number) => [
    entry(id, "create", 1, { organizationId: 1, name: "a" }),
    entry(id, "update", 2, { name: "b" }),
  ];
  async function recorded(names: string[]): Promise<number> {
    const { id } = await withoutVersioning(() => dataSource.manager.save(Project, { organizationId: 1, name: "c" }));
    for (const name of names) await dataSource.manager.update(Project, id, { name });
    return id;
  }

  it.each([
    [1001, 500, [0, 1, 2, 3]],
    [1002, 1, [0, 1, 2, 3]],
    [1003, 1, [3, 2, 1, 0]],
    [1004, 1, [3, 0, 1, 2]],
  ])("gives the entries of %d their tenants, in batches of %d and the order %j", async (id, batchSize, order) => {
    const entries = [...older(id), entry(id, "update", 3, { organizationId: 2, name: "c" }), entry(id, "delete", 4)];
    const given = order.map((at) => entries[at]);
    await versions.import(given, { batchSize });

    const history = (await versions.history([Project, id])).sort((a, b) => a.version! - b.version!);
    expect(history.map(({ tenantKey, state }) => `${tenantKey} ${String(state.name)}`)).toEqual([
      "1 a",
      "1 b",
      "2 c",
      "2 c",
    ]);
    expect((await versions.forTenant(2).get([Project, id], 3))!.previous).toBeNull();
    expect(await versions.import(given)).toMatchObject({ present: 4 });
  });

  it("knows lines again after older history has moved their versions", async () => {
    const id = await recorded(["d", "e"]);
    const lines = await fed(id);
    await versions.import(older(id));
    expect(await versions.import(lines)).toMatchObject({ imported: 0, present: 3 });
    expect(await versions.import(lines, { batchSize: 1 })).toMatchObject({ imported: 0, present: 3 });
  });

  it.each([0, 3])("mirrors older history in front of what the mirror has, with %d versions gone", async (gone) => {
    const id = await recorded(["d", "e", "f", "g"]);
    for (let number = 1; number <= gone; number++) await versions.erase([Project, id], number);
    const first = await fed(id);
    await versions.import(older(id));
    const [second, expected] = [await fed(id), await outline(id)];
    await versions.purge([Project, id]);

    await versions.import(first);
    expect(await versions.import(second)).toMatchObject({ imported: 2, skipped: 0 });
    expect(await outline(id)).toEqual(expected);
  });

  it.each([500, 1])("brings back an archive after older history came in, in batches of %d", async (batchSize) => {
    const id = await recorded([..."defghijklmn"]);
    const archive = join(folder, `${id}.jsonl`);
    expect(await versions.prune([Project, id], { archive })).toEqual({ pruned: 3 });
    await versions.import(older(id));

    expect(await versions.import(createReadStream(archive), { batchSize })).toMatchObject({ imported: 3, skipped: 0 });
    expect(await versions.import(createReadStream(archive), { batchSize })).toMatchObject({ present: 3 });
    expect((await fed(id)).map(({ version, state }) => `${version}${String(state.name)}`).join(" ")).toBe(
      "1a 2b 3c 4d 5e 6f 7g 8h 9i 10j 11k 12l 13m 14n",
    );
  });

  it("leaves a change of tenant out of a tenant's archive, which could not hold all of it", async () => {
    const id = await recorded([]);
    await dataSource.manager.update(Project, id, { organizationId: 2, name: "d" });
    for (const name of "efghijklmn") await dataSource.manager.update(Project, id, { name });
    const [own, archive] = [versions.forTenant(2), join(folder, "own.jsonl")];

    expect(await own.prune([Project, id], { archive, dryRun: true })).toEqual({ pruned: 1 });
    expect(await own.prune([Project, id], { archive })).toEqual({ pruned: 1 });
    await versions.import(createReadStream(archive));
    expect((await fed(id)).find(({ version }) => version === 2)!.previous).toEqual({ organizationId: 1, name: "c" });
  });
});
