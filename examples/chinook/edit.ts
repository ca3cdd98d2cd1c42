import assert from "node:assert/strict";
import { withVersionContext } from "typeorm-versioned";
import { Genre, Track } from "./catalogue";
import { Invoice, InvoiceLine } from "./sales";
import type { Store } from "./store";

export const INVOICE_ID = 5;

export async function raiseRockPrices({ dataSource, versions }: Store): Promise<void> {
  const rock = await dataSource.manager.findOneByOrFail(Genre, { name: "Rock" });
  const { affected } = await withVersionContext({ actor: "pricing", comment: "Rock costs more" }, () =>
    dataSource.manager.update(Track, { genre: { id: rock.id } }, { unitPrice: () => "round(UnitPrice + 0.3, 2)" }),
  );
  const recorded = await versions.createQueryBuilder("v", Track).andWhere("v.event = 'update'").getCount();
  assert.equal(recorded, affected);
  console.log(`One update() changed ${affected} tracks and made ${recorded} versions.`);
}

export async function editInvoiceLine({ dataSource: { manager } }: Store): Promise<void> {
  const line = await manager.findOneOrFail(InvoiceLine, {
    where: { invoice: { id: INVOICE_ID } },
    order: { id: "ASC" },
  });
  await withVersionContext({ actor: "support", comment: "A second copy" }, () =>
    manager.update(InvoiceLine, line.id, { quantity: 2 }),
  );
  console.log(`Changed line ${line.id} of invoice ${INVOICE_ID}, and not the invoice itself.`);
}

export async function deleteInvoice({ dataSource }: Store): Promise<void> {
  await withVersionContext({ actor: "accounts", comment: "Cancelled" }, () =>
    dataSource.transaction(async (manager) => {
      const { affected } = await manager.delete(InvoiceLine, { invoice: { id: INVOICE_ID } });
      await manager.delete(Invoice, INVOICE_ID);
      console.log(`Deleted invoice ${INVOICE_ID} and its ${affected} lines in one transaction.`);
    }),
  );
}
