import { DataSource, EntitySchema } from "typeorm";
import { type VersionRepository, withVersioning } from "typeorm-versioned";
import { createHistoryViewer, type ViewerAccess } from "typeorm-versioned/viewer";
import { annThenBob, entities as clinic } from "../fixtures/clinic";
import { describeEachDatabase } from "../support/databases";
import { commandLine } from "./command-line";
import { loopbackServers } from "./served-posts";

describeEachDatabase("the record that a key names in the viewer and on the command line", (db) => {
  const name = {
    type: "varchar",
    length: 20,
    primary: true,
    collation: db.kind === "sqlite" ? "NOCASE" : undefined,
  } as const;
  const Setting = new EntitySchema<any>({ name: "setting", columns: { name, value: { type: "varchar" } } });
  const entities = [...clinic, Setting];
  const cli = commandLine(() => new DataSource(withVersioning({ ...db.options(), entities }, { entities: "all" })));
  const serve = loopbackServers();
  let dataSource: DataSource;
  let versions: VersionRepository;
  let deletion: string;

  beforeAll(async () => {
    ({ dataSource, versions } = await db.open(entities, { entities: "all" }));
    deletion = (await annThenBob({ dataSource, versions })).ofAnn[2].changesetId;
    await dataSource.manager.insert(Setting, { name: "payroll", value: "confidential" });
  });

  async function viewer(allows: (access: ViewerAccess) => boolean) {
    const url = await serve(
      createHistoryViewer({ dataSource, writable: true, authorize: (_, access) => allows(access) }),
    );
    return async (query: string) => (await fetch(`${url}/?${query}`)).text();
  }

  it("is the one that authorize is asked about, however the address spells its key", async () => {
    const page = await viewer(({ key }) => key !== "payroll");
    for (const id of ["payroll", "payroll%20", "PAYROLL"]) {
      expect(await page(`view=version&entity=setting&version=1&id=${id}`)).not.toContain("confidential");
    }
    const open = await viewer(() => true);
    const found = await open("view=version&entity=setting&version=1&id=PAYROLL");
    expect(found.includes("confidential")).toBe(db.kind !== "postgres");
  });

  it("has a timeline of its own, with a link to the record that had the key before", async () => {
    const page = await viewer(() => true);
    const bob = await page("view=record&entity=patient&id=1");
    expect(bob).toContain("Bob B");
    expect(bob).not.toContain("Ann");
    expect(bob).toContain("id=1&amp;of=3");
    expect(await page(`view=changeset&id=${deletion}`)).toContain("id=1&amp;of=3");
    for (const query of ["view=record&of=3", "view=version&version=2", "view=blame&of=1"]) {
      const ann = await page(`${query}&entity=patient&id=1`);
      expect(ann).toMatch(/Patient 1 \(earlier record\).*Ann A/s);
      expect(ann).not.toMatch(/Bob|Revert to/);
    }
  });

  it("does not hide the earlier one from a rule that asks whether it is that", async () => {
    const page = await viewer(({ key, earlier }) => earlier ?? key === undefined);
    expect(await page("view=record&entity=patient&id=1&of=3")).toContain("Ann A");
  });

  it.each<[string, (access: ViewerAccess) => boolean]>([
    ["that says so", ({ earlier }) => !earlier],
    ["that knows only who owns the key", ({ key }) => key === undefined || key === 1],
    ["that copies the question", (access) => [undefined, "1"].includes({ ...access }.entityId)],
  ])("is shown without the earlier one by a rule %s", async (_title, rule) => {
    const page = await viewer(rule);
    expect(await page("view=record&entity=patient&id=1")).toContain("Bob B");
    expect(await page("view=record&entity=patient&id=1")).not.toContain("earlier record");
    for (const query of ["view=record&entity=patient&id=1&of=3", `view=changeset&id=${deletion}`]) {
      expect(await page(query)).toContain("Not found");
    }
  });

  it("is the last that had it, unless a version or an option names another", async () => {
    const numbers = async (more: string) =>
      (await cli(`log patient 1 --json${more}`)).json.items.map(({ version }) => version);
    expect(await numbers("")).toEqual([5, 4]);
    expect(await numbers(" --of-version 1")).toEqual([3, 2, 1]);
    expect(await numbers(" --all-records")).toEqual([5, 4, 3, 2, 1]);
    expect((await cli("show patient 1 2")).out).toMatch(/earlier record.*Ann A/s);
    expect(await cli("revert patient 1 2 --yes")).toMatchObject({ err: expect.stringContaining("another Patient") });
    expect(await cli("log patient 1up")).toMatchObject({ code: 2, err: expect.stringContaining("whole number") });
    expect((await cli("redact patient 1 name --of-version 1 --yes")).code).toBe(0);
    const exported = (await cli("export patient 1 --all-records")).out;
    expect([/Ann/.test(exported), /Bob/.test(exported)]).toEqual([false, true]);
  });
});
