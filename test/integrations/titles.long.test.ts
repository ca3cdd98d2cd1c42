import { DataSource } from "typeorm";
import { withVersionContext, withVersioning } from "typeorm-versioned";
import { createHistoryViewer } from "typeorm-versioned/viewer";
import { parseDate } from "../../src/integrations/cli/dates";
import { TimeZone } from "../../src/base/time-zone";
import { Badge, Client, entities as invoices, Invoice, Line, Remark } from "../fixtures/invoices";
import { describeEachDatabase } from "../support/databases";
import { SharedConnection } from "../support/shared-connection";
import { commandLine } from "./command-line";
import { loopbackServers, Tag } from "./served-posts";

const entities = [...invoices, Tag];

describeEachDatabase("titles, timelines and the recycle bin", (db) => {
  const books = new SharedConnection();
  const serve = loopbackServers();
  const cli = commandLine(() => new DataSource(withVersioning({ ...db.options(), entities })));
  const record = "entity=invoice&id=1";
  let handover: string;

  beforeAll(async () => {
    Object.assign(books, await db.open(entities));
    const { manager } = books;
    // An entity that is not versioned serves as the actor.
    const actor = await manager.save(manager.create(Tag, { name: "Clerk" }));
    const step = (comment: string, work: () => Promise<unknown>) => withVersionContext({ actor, comment }, work);
    const [north, south] = ["north", "south"].map((region) => ({ region, code: 1, name: `Shop <${region}>` }));
    await manager.insert(Client, [north, south]);
    await manager.insert(Badge, { id: 1, text: "Rush" });
    await step("Open", () => manager.save(Invoice, { title: "March", client: north, badges: [{ id: 1 }] }));
    await step("Add", () =>
      manager.insert(
        Line,
        ["Tea", "Secret", "Milk"].map((item, at) => ({ id: at + 1, item, invoice: { id: 1 } })),
      ),
    );
    await step("Remark", () => manager.insert(Remark, { id: 1, text: "Green", line: { id: 1 } }));
    await step("More tea", () => manager.update(Line, 1, { quantity: 2 }));
    await step("Hand over", () => manager.update(Invoice, 1, { client: south }));
    await step("Secret removal", () => manager.delete(Line, 2));
    await step("No milk", () => manager.softDelete(Line, 3));
    await manager.update(Client, { region: "north" }, { name: "Renamed" });
    handover = (await books.versions.get([Invoice, 1], 2))!.changesetId;
  });

  /** Deletes a new invoice, which takes a line and a remark that both have this key. */
  async function deleteInvoice(key: number): Promise<number> {
    const { id } = await books.manager.save(Invoice, { title: "Gone" });
    await books.manager.insert(Line, { id: key, invoice: { id } });
    await books.manager.insert(Remark, { id: key, line: { id: key } });
    await books.manager.delete(Invoice, id);
    return id;
  }

  async function visit(options = {}) {
    const given = { dataSource: books.dataSource, authorize: () => true, actor: () => "admin", writable: true };
    const base = await serve(createHistoryViewer({ ...given, ...options }));
    return async (query: string, init?: RequestInit) => {
      const response = await fetch(`${base}/?${query}`, { redirect: "manual", ...init });
      const body = await response.text();
      const isJson = response.headers.get("content-type")?.startsWith("application/json");
      const text = body.replace(/<style>[^]*<\/style>|<[^>]*>/g, "").replace(/\s+/g, " ");
      return { status: response.status, headers: response.headers, body, text, json: isJson && JSON.parse(body) };
    };
  }
  const pages = () => [
    "view=changesets",
    `view=changeset&id=${handover}`,
    `view=undo&id=${handover}`,
    "view=deleted&entity=invoice_line",
    ...["timeline", "record", "version", "compare", "blame", "revert"].map(
      (view) => `view=${view}&${record}&version=1&from=1&to=2`,
    ),
  ];

  describe("the viewer", () => {
    it("shows a record's timeline with its children, their values and the titles of that time", async () => {
      const open = await visit();
      const { text } = await open(`view=find&${record}`);
      expect(text).toMatch(/Hand over Clerk .* Invoice 1 March Client Shop &lt;north&gt; → Shop &lt;south&gt;/);
      expect(text).toMatch(/More tea Clerk .* update Line 1 Quantity 1 → 2/);
      expect(text).not.toContain("Green");
      expect((await open(`view=timeline&${record}&relations=lines.remarks`)).text).toContain("Green");
      expect((await open(`view=timeline&${record}&relations=`)).text).not.toContain("More tea");
      expect((await open(`view=timeline&${record}&relations=nothing`)).status).toBe(404);
      for (const view of ["version", "compare", "revert"]) {
        expect((await open(`view=${view}&${record}&version=1&from=1&to=2`)).text).toMatch(
          /Client .*Shop &lt;north&gt;/,
        );
      }
    });

    it("answers each page as JSON, by a parameter or by the Accept header", async () => {
      const open = await visit({ pageSize: 2 });
      for (const query of pages()) {
        const { status, json } = await open(`${query}&format=json`);
        expect([query, status, typeof json]).toEqual([query, 200, "object"]);
        const accepted = await open(query, { headers: { accept: "application/json" } });
        expect({ ...accepted.json, form: null }).toEqual({ ...json, form: null });
      }
      const { cursor } = (await open(`view=timeline&${record}&format=json`)).json;
      const { items } = (await open(`view=timeline&${record}&format=json&cursor=${cursor}`)).json;
      expect(items.map(({ comment }) => comment)).toEqual(["Hand over", "More tea"]);
      expect(items[0].versions).toEqual(await books.versions.describe(await books.versions.changeset(handover)));
      expect((await open("view=record&entity=invoice&id=9&format=json")).json.error.status).toBe(404);
    });

    it("asks authorize about children and about titles, of entities without history too", async () => {
      const open = await visit({
        authorize: (_, { entity, key }) =>
          entity !== Tag && entity !== Remark && !(entity === Line && key === 2) && key?.region !== "north",
      });
      for (const query of pages().flatMap((each) => [each, `${each}&format=json`])) {
        const { status, body } = await open(query);
        expect([query, status, body.match(/Secret|Clerk|Green|Renamed|(<|&lt;)north/g)]).toEqual([query, 200, null]);
      }
      expect((await open(`view=timeline&${record}`)).text).toMatch(/tag:1 .* Client north, 1 → Shop &lt;south&gt;/);
      expect((await open(`view=timeline&${record}&relations=lines.remarks`)).status).toBe(404);
      expect((await open("view=restore&entity=invoice_line&id=2")).status).toBe(404);
    });

    it("shows times and filters days in the reader's zone", async () => {
      const { createdAt } = (await books.versions.get([Invoice, 1], 2))!;
      const open = await visit({ timeZone: (request) => request.headers["x-zone"] });
      const inZone = async (zone: string, query: string) => (await open(query, { headers: { "x-zone": zone } })).text;
      // These two are 26 hours apart, so they are never on the same day.
      const [ahead, behind] = ["Etc/GMT-14", "Etc/GMT+12"];
      const [day, time] = new Date(+createdAt + 14 * 3_600_000).toISOString().split(/[T.]/);
      expect(await inZone(ahead, `from=${day}&to=${day}`)).toMatch(`Hand over Clerk ${day} ${time}`);
      expect(await inZone(behind, `from=${day}&to=${day}`)).toMatch(/No changes match.*Times are in Etc\/GMT\+12/);
      expect(await inZone("Mars/Olympus", "")).toContain("Times are in UTC");
      await expect(visit({ timeZone: "Mars/Olympus" })).rejects.toMatchObject({ code: "INVALID_OPTION" });
    });

    it("restores deleted and soft-deleted records from the recycle bin, once", async () => {
      const open = await visit();
      await books.manager.insert(Line, [{ id: 11 }, { id: 12 }]);
      await books.manager.softDelete(Line, [11, 12]);
      await books.manager.delete(Line, 11);
      for (const id of [11, 12]) {
        expect((await open("view=deleted&entity=invoice_line")).body).toContain(
          `restore&amp;entity=invoice_line&amp;id=${id}`,
        );
        const query = `view=restore&entity=invoice_line&id=${id}&format=json`;
        const { json, headers } = await open(query);
        const cookie = headers.get("set-cookie")!.split(";")[0];
        const submit = () => open(query, { method: "POST", headers: { cookie }, body: new URLSearchParams(json.form) });
        const done = await open((await submit()).headers.get("location")!.slice(1));
        expect(done.json.items[0]).toMatchObject({ event: "revert", actor: { id: "admin" } });
        expect(await books.manager.existsBy(Line, { id })).toBe(true);
        expect((await submit()).status).toBe(409);
      }
      const readOnly = await visit({ writable: false });
      expect((await readOnly("view=deleted&entity=invoice_line")).text).not.toContain("Restore");
      expect((await readOnly("view=restore&entity=invoice_line&id=3")).status).toBe(403);
    });

    it("restores the children that a deletion took, if authorize allows that for each", async () => {
      const id = await deleteInvoice(31);
      const query = `view=restore&entity=invoice&id=${id}`;
      const barred = await visit({ authorize: (_, { entity }) => entity !== Remark });
      expect((await barred(query)).status).toBe(403);
      const open = await visit();
      expect((await open(query)).text).toContain("come back too: Line 31Remark 31");
      const { json, headers } = await open(`${query}&format=json`);
      expect(json.children).toEqual(["invoice_line", "remark"].map((type) => ({ type, id: "31" })));
      const cookie = headers.get("set-cookie")!.split(";")[0];
      await open(query, { method: "POST", headers: { cookie }, body: new URLSearchParams(json.form) });
      expect(await books.manager.existsBy(Remark, { line: { invoice: { id } } })).toBe(true);
    });
  });

  describe("the command line", () => {
    it("prints a timeline, and titles in the other lists", async () => {
      const { out } = await cli("timeline invoice 1");
      expect(out).toContain(
        'Clerk (tag:1)\nHand over\n  update Invoice 1 "March"\n    client: Shop <north> → Shop <south>\n',
      );
      expect(out).toContain("More tea\n  update Line 1\n    quantity: 1 → 2\n");
      const { items } = (await cli("timeline invoice 1 --relations lines.remarks --json")).json;
      expect(items.map(({ versions }) => versions[0].description.summary)).toContain("Clerk created Remark 1");
      for (const command of [
        "log",
        "log invoice 1",
        `show ${handover}`,
        "show invoice 1",
        "diff invoice 1 1 2",
        "blame invoice 1",
      ]) {
        expect([command, (await cli(command)).out]).toEqual([command, expect.stringContaining("Shop <south>")]);
      }
    });

    it("lists and restores deleted records", async () => {
      await books.manager.insert(Line, { id: 21 });
      await books.manager.softDelete(Line, 21);
      expect((await cli("deleted line -n 1")).out).toMatch(/^Key .*\n21 +2 .* softDelete\n$/);
      expect((await cli("revert line 21 1 --if-version 1 --yes")).code).toBe(4);
      expect((await cli("restore line 21")).code).toBe(5);
      expect((await cli("restore line 21 --yes")).out).toBe("Restored Line 21. Its latest version is 3.\n");
      expect(await books.manager.existsBy(Line, { id: 21 })).toBe(true);
      expect(await cli("restore line 21 --yes")).toMatchObject({
        code: 4,
        err: expect.stringContaining("not deleted"),
      });
    });

    it("restores the children that a deletion took", async () => {
      const id = await deleteInvoice(41);
      expect((await cli(`restore invoice ${id} --dry-run`)).out).toContain("With it comes Remark 41.");
      await cli(`restore invoice ${id} --yes`);
      expect(await books.manager.existsBy(Remark, { line: { invoice: { id } } })).toBe(true);
    });

    it("shows and reads times in --time-zone", async () => {
      const { createdAt } = (await books.versions.get([Invoice, 1], 2))!;
      const [day, time] = new Date(+createdAt + 14 * 3_600_000).toISOString().split(/[T.]/);
      const log = async (zone: string) => cli(`log invoice 1 --since ${day} --time-zone ${zone}`);
      expect((await log("Etc/GMT-14")).out).toContain(`${day} ${time}`);
      expect((await log("Etc/GMT+12")).out).toBe("No versions match.\n");
      expect((await log("Mars/Olympus")).code).toBe(2);
    });
  });
});

it("finds the edges of a day on which the clocks change", () => {
  const edges = (day: string, zone: string) =>
    (["start", "end"] as const).map((edge) => parseDate(day, edge, TimeZone.named(zone)).toISOString());
  expect(edges("2026-03-29", "Europe/Berlin")).toEqual(["2026-03-28T23:00:00.000Z", "2026-03-29T21:59:59.999Z"]);
  // Here midnight itself was skipped.
  expect(edges("2018-11-04", "America/Sao_Paulo")).toEqual(["2018-11-04T03:00:00.000Z", "2018-11-05T01:59:59.999Z"]);
  expect(() => parseDate("2026-10-25 02:30", "end", TimeZone.named("Europe/Berlin"))).toThrow("came twice");
});
