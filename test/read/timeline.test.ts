import { type TimelineOptions, withoutVersioning } from "typeorm-versioned";
import { Badge, Books, Client, Invoice, Line, Receipt, Remark, told } from "../fixtures/invoices";
import { describeEachCapture } from "../support/capture-modes";
import { describeEachDatabase, STORAGES } from "../support/databases";
import { expectError } from "../support/refusals";

const lines = { lines: true };
const deep = { lines: { remarks: true } };

for (const storage of STORAGES) {
  describeEachCapture(`timeline(), with ${storage} storage`, (db) => {
    const books = new Books(db, { storage });
    const story = async (invoice: Invoice, relations?: TimelineOptions<Invoice>["relations"]) =>
      told(await books.versions.timeline(invoice, { relations }));

    it("lists a child's arrival, edits, departure and deletion, and nothing of its time elsewhere", async () => {
      const [invoice, other] = [await books.invoice(), await books.invoice()];
      await books.step("elsewhere", (m) => m.insert(Line, { id: 1, invoice: other }));
      await books.step("arrive", (m) => m.update(Line, 1, { invoice }));
      await books.step("edit", (m) => m.update(Line, 1, { quantity: 2 }));
      await books.step("both", async (m) => {
        await m.update(Invoice, [invoice.id, other.id], { title: "New" });
        await m.insert(Line, { id: 2, invoice });
      });
      await books.step("leave", (m) => m.update(Line, 1, { invoice: other }));
      await books.step("edit elsewhere", (m) => m.update(Line, 1, { quantity: 3 }));
      await books.step("hide", (m) => m.softDelete(Line, 2));
      await books.step("delete", (m) => m.delete(Line, [1, 2]));

      expect(await story(invoice, lines)).toEqual([
        "open: create invoice",
        "arrive: update invoice_line 1",
        "edit: update invoice_line 1",
        "both: create invoice_line 2, update invoice",
        "leave: update invoice_line 1",
        "hide: softDelete invoice_line 2",
        "delete: delete invoice_line 2",
      ]);
      expect(await story(invoice)).toEqual(["open: create invoice", "both: update invoice"]);
      const { items } = await books.versions.timeline(invoice, { relations: lines });
      const whole = (await books.versions.changesets()).items.find(({ comment }) => comment === "both");
      expect(items[3]).toEqual({ ...whole, count: 3, versions: expect.any(Array) });
      expect(items[4].versions[0].changes).toEqual({ quantity: { old: 1, new: 2 } });
    });

    it("counts a grandchild only while its parent belongs, and sees a cascade whole", async () => {
      const [invoice, other] = [await books.invoice(), await books.invoice()];
      await books.step("elsewhere", async (m) => {
        await m.insert(Line, { id: 1, invoice: other });
        await m.insert(Remark, { id: 1, line: { id: 1 } });
      });
      const remark = (text: string) => books.step(text, (m) => m.update(Remark, 1, { text }));
      await remark("before");
      await books.step("arrive", (m) => m.update(Line, 1, { invoice }));
      await remark("during");
      await books.step("leave", (m) => m.update(Line, 1, { invoice: other }));
      await remark("between");
      await books.step("return", (m) => m.update(Line, 1, { invoice }));
      await books.step("cascade", (m) => m.delete(Invoice, invoice.id));
      expect((await story(invoice, deep)).slice(1)).toEqual([
        "arrive: update invoice_line 1",
        "during: update remark 1",
        "leave: update invoice_line 1",
        "return: update invoice_line 1",
        "cascade: delete invoice, delete invoice_line 1, delete remark 1",
      ]);
    });

    it("follows a many-to-one with a composite key, from both sides", async () => {
      const [ann, bob] = [1, 2].map((code) => ({ region: "north", code }) as Client);
      await books.step("clients", (m) => m.insert(Client, [ann, bob, { region: "south", code: 1 }]));
      const invoice = await books.invoice({ client: ann });
      await books.step("rename", (m) => m.update(Client, { region: "north" }, { name: "A" }));
      await books.step("switch", (m) => m.update(Invoice, invoice.id, { client: bob }));
      await books.step("again", (m) => m.update(Client, { region: "north" }, { name: "B" }));
      await books.step("retitle", (m) => m.update(Invoice, invoice.id, { title: "T" }));
      expect((await story(invoice, { client: true })).slice(1, 4)).toEqual([
        'rename: update client ["north","1"]',
        "switch: update invoice",
        'again: update client ["north","2"]',
      ]);
      const comments = async (key: object) =>
        (await books.versions.timeline([Client, key], { relations: { invoices: true } })).items.map((i) => i.comment);
      expect(await comments(ann)).toEqual(["again", "switch", "rename", "open", "clients"]);
      expect(await comments(bob)).toEqual(["retitle", "again", "switch", "rename", "clients"]);
      expect(await comments({ region: "south", code: 1 })).toEqual(["clients"]);
    });

    it("follows a many-to-many and a one-to-one, from both sides", async () => {
      await books.step("badges", (m) => m.insert(Badge, [{ id: 1 }, { id: 11 }]));
      const invoice = await books.invoice();
      const link = (id: number) => (m: typeof books.manager) => m.save(Invoice, { id: invoice.id, badges: [{ id }] });
      await books.step("link", link(1));
      await books.step("linked", (m) => m.update(Badge, [1, 11], { text: "A" }));
      await books.step("pay", (m) => m.insert(Receipt, { id: 1, invoice }));
      await books.step("relink", link(11));
      await books.step("unlinked", (m) => m.update(Badge, 1, { text: "B" }));
      await books.step("retitle", (m) => m.update(Invoice, invoice.id, { title: "T" }));
      expect((await story(invoice, { badges: true, receipt: true })).slice(1)).toEqual([
        "link: update invoice",
        "linked: update badge 1",
        "pay: create receipt 1",
        "relink: update invoice",
        "retitle: update invoice",
      ]);
      const badge = await books.versions.timeline([Badge, 1], { relations: { invoices: { receipt: true } } });
      expect(badge.items.map((i) => i.comment)).toEqual(["unlinked", "relink", "pay", "linked", "link", "badges"]);
      const receipt = await books.versions.timeline([Receipt, 1], { relations: { invoice: true } });
      expect(receipt.items.map((i) => i.comment)).toEqual(["retitle", "relink", "pay"]);
    });

    it("lists a version once, however many ways lead to it", async () => {
      const first = await books.invoice();
      const second = await books.invoice({ whole: first });
      await books.step("cycle", (m) => m.update(Invoice, first.id, { whole: { id: second.id } }));
      await books.step("edit", (m) => m.update(Invoice, [first.id, second.id], { title: "T" }));
      expect(await story(first, { parts: { parts: { parts: true } }, whole: { parts: true } })).toEqual([
        "open: create invoice",
        "open: create invoice",
        "cycle: update invoice",
        "edit: update invoice, update invoice",
      ]);
    });

    it("selects the state right after a changeset, also one that changed only a child", async () => {
      const earlier = await books.step("earlier", (m) => m.insert(Badge, { id: 1 }));
      const invoice = await books.invoice({ title: "A" });
      await books.step("add", (m) => m.insert(Line, { id: 1, invoice }));
      const edit = await books.step("edit", (m) => m.update(Line, 1, { quantity: 2 }));
      const last = await books.step("last", async (m) => {
        await m.update(Invoice, invoice.id, { title: "B" });
        await m.update(Invoice, invoice.id, { title: "C" });
        await m.update(Line, 1, { quantity: 3 });
        await m.insert(Line, { id: 2, invoice });
      });
      const { versions, manager } = books;
      expect(await versions.get(invoice, earlier)).toBeNull();
      expect((await versions.get(invoice, edit))!.version).toBe(1);
      expect((await versions.diff(invoice, edit, last)).changes).toEqual({ title: { old: "A", new: "C" } });
      expect((await versions.preview(invoice, edit)).title).toBe("A");
      expect((await versions.blame(invoice, { at: edit })).title.value).toBe("A");

      const quantities = async ({ id }: Invoice) =>
        (await manager.find(Line, { where: { invoice: { id } }, order: { id: "ASC" } })).map((line) => line.quantity);
      expect((await versions.branch(invoice, edit)).title).toBe("A");
      expect((await versions.revert(invoice, edit)).title).toBe("A");
      expect(await quantities(invoice)).toEqual([3, 1]);
      await versions.revert(invoice, edit, { relations: lines });
      expect(await quantities(invoice)).toEqual([2]);
      const item = (await versions.timeline(invoice)).items.find(({ id }) => id === last.changeset)!;
      expect((await versions.revert(invoice, { changeset: item }, { relations: lines })).title).toBe("C");
      expect(await quantities(invoice)).toEqual([3, 1]);
    });
  });
}

for (const separateTables of [[], [{ name: "line_version", entities: [Line] }]]) {
  describeEachDatabase(`timeline(), with ${separateTables.length + 1} version tables`, (db) => {
    const books = new Books(db, { storage: "diff", separateTables });

    it.each([false, true])("pages while new changesets arrive; all at one time: %s", async (atOnce) => {
      const invoice = await books.invoice();
      for (let id = 1; id <= 7; id++) {
        await books.step(String(id), async (m) => {
          if (id % 3 !== 0) await m.insert(Line, { id, invoice });
          if (id % 3 !== 1) await m.update(Invoice, invoice.id, { title: String(id) });
        });
      }
      for (const table of atOnce ? ["entity_version", ...separateTables.map(({ name }) => name)] : []) {
        await books.dataSource.query(`UPDATE ${table} SET created_at = '2020-01-01 00:00:00.000'`);
      }
      const all = (await books.versions.timeline(invoice, { relations: lines })).items.map((item) => item.comment);
      const seen = [];
      let cursor: string | null = null;
      do {
        const options: TimelineOptions<Invoice> = { relations: lines, take: 2, cursor };
        const page = await books.versions.timeline(invoice, options);
        seen.push(...page.items.map((item) => item.comment));
        cursor = page.cursor;
        await books.manager.insert(Line, { id: 100 + seen.length, invoice });
      } while (cursor);
      expect(seen).toEqual(all);
      // One time in two tables tells no order.
      const newestFirst = ["7", "6", "5", "4", "3", "2", "1", "open"];
      if (atOnce && separateTables.length > 0) expect(all.sort()).toEqual(newestFirst.sort());
      else expect(all).toEqual(newestFirst);
    });

    it("pages through a record's own changesets, each whole however long", async () => {
      const invoice = await books.invoice();
      const sizes = [1, 9, 1, 1, 20, 2];
      for (const [at, size] of sizes.entries()) {
        await books.step(String(at), async (m) => {
          for (let edit = 0; edit < size; edit++) await m.update(Invoice, invoice.id, { title: `${at} ${edit}` });
        });
      }
      const seen = [];
      let cursor: string | null = null;
      do {
        const options: TimelineOptions<Invoice> = { take: 1, cursor };
        const page = await books.versions.timeline(invoice, options);
        seen.unshift(...page.items.map((item) => item.versions.length));
        cursor = page.cursor;
      } while (cursor);
      expect(seen).toEqual([1, ...sizes]);
    });

    it("reaches through records that have no history, and leaves baselines out", async () => {
      const invoice = await withoutVersioning(async () => {
        const made = await books.invoice({ title: "Old" });
        await books.manager.insert(Line, { id: 1, invoice: made });
        await books.manager.insert(Remark, { id: 1, line: { id: 1 } });
        return made;
      });
      const edit = await books.step("edit", (m) => m.update(Remark, 1, { text: "A" }));
      expect(told(await books.versions.timeline(invoice, { relations: deep }))).toEqual(["edit: update remark 1"]);
      await books.step("retitle", (m) => m.update(Invoice, invoice.id, { title: "New" }));
      expect(told(await books.versions.timeline(invoice, { relations: deep }))).toHaveLength(2);
      expect((await books.versions.revert(invoice, edit, { relations: deep })).title).toBe("Old");
    });

    it("keeps apart the records that have had a key, and their children", async () => {
      const { id } = await books.invoice();
      await books.step("first", (m) => m.insert(Line, { id: 1, invoice: { id } }));
      const [version] = await books.versions.history([Invoice, id]);
      const reuse = await books.step("reuse", async (m) => {
        await m.delete(Invoice, id);
        await m.createQueryBuilder().insert().into(Invoice, ["id"]).values({ id }).execute();
        await m.insert(Line, { id: 2, invoice: { id } });
      });
      await books.step("second", (m) => m.update(Line, 2, { quantity: 2 }));
      expect(told(await books.versions.timeline([Invoice, id], { relations: lines }))).toEqual([
        "reuse: create invoice, create invoice_line 2",
        "second: update invoice_line 2",
      ]);
      expect(told(await books.versions.timeline(version, { relations: lines }))).toEqual([
        "open: create invoice",
        "first: create invoice_line 1",
        "reuse: delete invoice, delete invoice_line 1",
      ]);
      expect((await books.versions.get(version, reuse))!.event).toBe("delete");
    });

    it("shows what is left of a history that was trashed, erased or redacted, and guesses no state", async () => {
      const [invoice, other] = [await books.invoice(), await books.invoice()];
      const { versions } = books;
      await books.step("add", (m) =>
        m.insert(
          Line,
          [1, 2, 3].map((id) => ({ id, invoice })),
        ),
      );
      await books.step("retitle", (m) => m.update(Invoice, invoice.id, { title: "B" }));
      const edit = await books.step("edit", (m) => m.update(Line, [2, 3], { quantity: 2 }));
      await books.step("leave", (m) => m.update(Line, 1, { invoice: other }));
      await books.step("last", (m) => m.update(Invoice, invoice.id, { title: "C" }));
      await versions.erase([Line, 1], 1);
      await versions.trash([Line, 2], 1);
      await versions.redact([Line, 3], ["invoice"]);
      await versions.erase(invoice, 2);
      expect(told(await versions.timeline(invoice, { relations: lines })).slice(1)).toEqual([
        "edit: update invoice_line 2",
        "leave: update invoice_line 1",
        "last: update invoice",
      ]);
      expect(await versions.get(invoice, edit)).toBeNull();
      await expectError(() => versions.revert(invoice, edit), "VERSION_NOT_FOUND");
    });

    it("refuses what it cannot follow or read", async () => {
      const invoice = await books.invoice();
      const timeline = (options: object) => books.versions.timeline(invoice, options);
      const endless: Record<string, unknown> = {};
      endless.parts = endless;
      await expectError(() => timeline({ relations: { till: true } }), "NOT_VERSIONED");
      await expectError(() => timeline({ relations: { title: true } }), "UNKNOWN_FIELD");
      for (const options of [
        { relations: ["lines"] },
        { relations: endless },
        { take: 0 },
        { cursor: "x" },
        { skip: 1 },
      ]) {
        await expectError(() => timeline(options), "INVALID_OPTION");
      }
      await expectError(() => books.versions.get(invoice, { changeset: "7" }), "INVALID_ARGUMENT");
      const unknown = { changeset: "00000000-0000-4000-8000-000000000000" };
      expect(await books.versions.get(invoice, unknown)).toBeNull();
      await expectError(() => books.versions.revert(invoice, unknown), "VERSION_NOT_FOUND");
      expect(await books.versions.timeline([Invoice, 0], { relations: deep })).toEqual({ items: [], cursor: null });
    });
  });
}
