import { applyPatch } from "fast-json-patch";
import { type VersionDiff, withoutVersioning } from "typeorm-versioned";
import { Badge, Books, Client, Invoice, Line, Receipt, Remark } from "../fixtures/invoices";
import { describeEachCapture } from "../support/capture-modes";
import { expectError } from "../support/refusals";

const relations = { lines: { remarks: true }, receipt: true, client: true, badges: true };

/** Such as `changed lines 1: quantity`, with those further on indented. */
function outline({ related }: VersionDiff): string[] {
  return related.flatMap(({ relation, key, status, diff }) => [
    `${status} ${relation} ${JSON.stringify(key)}${status === "changed" ? `: ${Object.keys(diff.changes).join()}` : ""}`,
    ...outline(diff).map((line) => `  ${line}`),
  ]);
}

describeEachCapture("diff() and preview() with relations", (db) => {
  const books = new Books(db, { storage: "diff" });

  async function twoStates() {
    const [ann, bob] = [1, 2].map((code) => ({ region: "n", code }));
    await books.manager.insert(Client, [ann, bob]);
    await books.manager.insert(Badge, [{ id: 1 }, { id: 2 }, { id: 3 }]);
    const invoice = await books.invoice({ client: ann as Client, badges: [{ id: 1 }, { id: 2 }] as Badge[] });
    const other = await books.invoice();
    const first = await books.step("first", async (m) => {
      await m.insert(
        Line,
        [1, 2, 3, 4, 10, 11].map((id) => ({ id, invoice })),
      );
      await m.insert(Line, { id: 5, invoice: other });
      await m.insert(
        Remark,
        [1, 2].map((id) => ({ id, line: { id } })),
      );
    });
    const second = await books.step("second", async (m) => {
      await m.update(Remark, 1, { text: "<b>\x1b[2J" });
      await m.delete(Line, 2);
      await m.update(Line, 3, { invoice: other });
      await m.update(Line, 5, { invoice });
      await m.update(Line, 10, { quantity: 2 });
      await m.softDelete(Line, 11);
      await m.insert(Line, { id: 6, invoice });
      await m.insert(Receipt, { id: 1, invoice });
      await m.update(Badge, 2, { text: "Paid" });
      await m.save(Invoice, { id: invoice.id, title: "B", client: bob, badges: [{ id: 2 }, { id: 3 }] });
    });
    return { invoice, first, second };
  }

  it("tells which related records came, went and changed, in every format", async () => {
    const { invoice, first, second } = await twoStates();
    const diff = await books.versions.diff(invoice, first, second, { relations });
    expect(outline(diff)).toEqual([
      "changed lines 1: ",
      "  changed remarks 1: text",
      "removed lines 2",
      "  removed remarks 2",
      "removed lines 3",
      "added lines 5",
      "added lines 6",
      "changed lines 10: quantity",
      "removed lines 11",
      "added receipt 1",
      'removed client {"region":"n","code":1}',
      'added client {"region":"n","code":2}',
      "removed badges 1",
      "changed badges 2: text",
      "added badges 3",
    ]);
    expect(Object.keys(diff.changes).sort()).toEqual(["badges", "client", "title"]);
    for (const to of ["live", "latest", new Date(Date.now() + 60_000)] as const) {
      expect(outline(await books.versions.diff(invoice, first, to, { relations }))).toEqual(outline(diff));
    }
    expect((await books.versions.diff(invoice, second, "live", { relations })).isEmpty).toBe(true);
    expect((await books.versions.diff(invoice, first, second)).related).toEqual([]);

    expect(diff.toText()).toContain(
      `+++ lines[1].remarks[1].text\tInvoice ${invoice.id} (after changeset ${second.changeset})`,
    );
    expect(diff.toText()).toContain("+<b>\\x1b[2J\n");
    expect(diff.toHtml()).toContain("<caption>client[{&quot;code&quot;:2,&quot;region&quot;:&quot;n&quot;}].name");
    expect(diff.toHtml()).toContain("&lt;b&gt;");
    expect(diff.toHtml()).not.toContain("<b>");
    expect(diff.toHunks().map(({ name }) => name)).toContain("lines[10].quantity");
    const json = JSON.stringify(diff);
    expect(JSON.parse(json).related[0]).toMatchObject({
      relation: "lines",
      key: 1,
      diff: { fields: [], related: [{ status: "changed", diff: { fields: [{ name: "text" }] } }] },
    });
    expect(json).not.toContain("cost");

    const line = (id: number, remarks: object[] = []) => ({ id, quantity: 1, remarks });
    const lines = [line(1, [{ id: 1, text: "" }]), ...[2, 3, 4, 10, 11].map((id) => line(id))];
    const document = { title: "", lines, receipt: null, client: { code: 1 }, badges: [{ id: 1 }, { id: 2, text: "" }] };
    expect(applyPatch(document, diff.toJsonPatch(), true).newDocument).toMatchObject({
      title: "B",
      lines: [line(1, [{ text: "<b>\x1b[2J" }]), line(4), line(5), line(6), { id: 10, quantity: 2 }],
      receipt: { id: 1, paid: 0 },
      client: { region: "n", code: 2 },
      badges: [{ id: 2, text: "Paid" }, { id: 3 }],
    });
  });

  it("previews what a revert leaves, and writes nothing", async () => {
    const { invoice, first } = await twoStates();
    const before = await books.versions.createQueryBuilder().getCount();
    const previewed = await books.versions.preview(invoice, first, { relations: { ...relations, till: true } });
    expect(await books.versions.createQueryBuilder().getCount()).toBe(before);
    expect(previewed.lines.map(({ id }) => id)).toEqual([1, 2, 3, 4, 10, 11]);
    expect(previewed.lines[1].remarks[0]).toBeInstanceOf(Remark);
    await books.versions.revert(invoice, first, { relations });
    const order = { lines: { id: "ASC" }, badges: { id: "ASC" } } as const;
    const [reverted] = await books.manager.find(Invoice, { where: { id: invoice.id }, relations, order });
    expect(previewed).toMatchObject(JSON.parse(JSON.stringify(reverted)));
  });

  it("throws from a preview the losses among the children", async () => {
    const invoice = await books.invoice();
    await books.manager.insert(Line, { id: 1, invoice, cost: 5 });
    await expectError(() => books.versions.preview(invoice, 1, { relations }), "DATA_LOSS", "cost");
    expect((await books.versions.preview(invoice, 1, { relations, force: true })).lines).toEqual([]);
  });

  it("compares the relations that an entity in memory has loaded", async () => {
    const invoice = await books.invoice();
    await books.manager.insert(
      Line,
      [1, 2].map((id) => ({ id, invoice })),
    );
    await books.manager.insert(Receipt, { id: 1, invoice });
    invoice.lines = [{ id: 1, quantity: 5 }, { item: "New" }] as Line[];
    const diff = await books.versions.diff(invoice, "latest", invoice, { relations });
    expect(outline(diff)).toEqual(["changed lines 1: quantity", "removed lines 2", "added lines null"]);
    expect([diff.isEmpty, diff.changes]).toEqual([false, {}]);
  });

  it("tells two records apart that have had one key, and compares below a record without history", async () => {
    const whole = await withoutVersioning(() => books.invoice());
    const { id } = await books.invoice();
    const first = await books.step("first", (m) => m.update(Invoice, id, { whole }));
    await books.manager.delete(Invoice, id);
    const second = await books.step("second", (m) =>
      m.createQueryBuilder().insert().into(Invoice, ["id", "whole.id"]).values({ id, whole }).execute(),
    );
    const diff = await books.versions.diff(whole, first, second, { relations: { parts: true } });
    expect(outline(diff)).toEqual([`removed parts ${id}`, `added parts ${id}`]);
  });

  it("refuses a child whose state of that time is gone", async () => {
    const invoice = await books.invoice();
    await books.manager.insert(Line, { id: 1, invoice });
    const second = await books.step("second", async (m) => {
      await m.update(Line, 1, { quantity: 2 });
      await m.update(Invoice, invoice.id, { title: "B" });
    });
    await books.manager.update(Line, 1, { quantity: 3 });
    await books.versions.erase([Line, 1], 2);
    await expectError(() => books.versions.diff(invoice, second, "live", { relations }), "VERSION_NOT_FOUND", "Line 1");
  });
});
