import fc from "fast-check";
import { applyPatch } from "fast-json-patch";
import type { EntityManager } from "typeorm";
import { runsOf } from "../capture/random/player";
import { Books, Invoice, Line, Remark } from "../fixtures/invoices";
import { describeEachCapture } from "../support/capture-modes";

const relations = { lines: { remarks: true } };
const small = fc.integer({ min: 1, max: 3 });
const write = fc.record({
  entity: fc.constantFrom("line", "remark"),
  action: fc.constantFrom("put", "put", "edit", "delete"),
  id: small,
  parent: small,
});

/** What the tables hold of an invoice. */
async function familyOf(manager: EntityManager, { id }: Invoice) {
  const order = { id: "ASC", remarks: { id: "ASC" } } as const;
  const lines = await manager.find(Line, { where: { invoice: { id } }, relations: { remarks: true }, order });
  return { lines: lines.map(({ id, item, remarks }) => ({ id, item, remarks: remarks.map((each) => ({ ...each })) })) };
}

describeEachCapture("random edits of lines and their remarks", (db) => {
  const books = new Books(db, { storage: "diff", entities: [[Line, { indexed: ["invoice"] }]] });

  it("are in the timeline exactly when they change the invoice's rows, and each diff tells how", async () => {
    let serial = 0;
    const property = fc.asyncProperty(fc.array(write, { minLength: 20, maxLength: 30 }), async (writes) => {
      const { manager, versions } = books;
      await manager.createQueryBuilder().delete().from(Line).execute();
      const invoices = [await books.invoice(), await books.invoice()];
      const [invoice] = invoices;
      const families = [await familyOf(manager, invoice)];
      for (const { entity, action, id, parent } of writes) {
        const text = String(++serial);
        const [target, values, place] =
          entity === "line"
            ? [Line, { item: text }, { invoice: { id: invoices[parent % 2].id } }]
            : [Remark, { text }, { line: { id: parent } }];
        if (action === "delete") await manager.delete(target, id);
        else if (action === "edit") await manager.update<Line | Remark>(target, id, values);
        else if (entity === "line" || (await manager.existsBy(Line, { id: parent }))) {
          await manager.save<object, object>(target, { id, ...values, ...place });
        }
        const family = await familyOf(manager, invoice);
        if (JSON.stringify(family) !== JSON.stringify(families.at(-1))) families.push(family);
      }

      const items = (await versions.timeline(invoice, { relations })).items.reverse();
      expect(items).toHaveLength(families.length);
      for (let at = 1; at < items.length; at++) {
        const diff = await versions.diff(
          invoice,
          { changeset: items[at - 1] },
          { changeset: items[at] },
          { relations },
        );
        expect(applyPatch(families[at - 1], diff.toJsonPatch(), false, false).newDocument).toMatchObject(families[at]);
      }
      const middle = items.length >> 1;
      const options = { relations, force: true };
      expect(await versions.preview(invoice, { changeset: items[middle] }, options)).toMatchObject(families[middle]);
      await versions.revert(invoice, { changeset: items[middle] }, options);
      expect(await familyOf(manager, invoice)).toEqual(families[middle]);
    });
    await fc.assert(property, runsOf(4));
  }, 120_000);
});
