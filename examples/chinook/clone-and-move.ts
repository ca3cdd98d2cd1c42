import assert from "node:assert/strict";
import { Raw } from "typeorm";
import { ArchivedInvoice, ArchivedInvoiceLine } from "./archive";
import { Artist } from "./catalogue";
import { Invoice } from "./sales";
import type { Store } from "./store";

export async function cloneArtist({ dataSource, versions }: Store): Promise<void> {
  const artist = await dataSource.manager.findOneByOrFail(Artist, { name: "Iron Maiden" });
  const copy = await versions.clone(artist, {
    relations: { albums: { tracks: true } },
    values: { name: "A tribute band" },
  });

  const catalogueOf = ({ id }: Artist): Promise<{ Title: string }[]> =>
    dataSource.query(
      `SELECT Title, Name, Composer, Milliseconds, Bytes, UnitPrice, GenreId, MediaTypeId
       FROM Album JOIN Track USING (AlbumId) WHERE ArtistId = ? ORDER BY AlbumId, TrackId`,
      [id],
    );
  const tracks = await catalogueOf(copy);
  assert.deepEqual(tracks, await catalogueOf(artist));
  const albums = new Set(tracks.map(({ Title }) => Title)).size;
  const { changesetId } = (await versions.get(copy, 1))!;
  const recorded = await versions.createQueryBuilder("v").where({ changesetId }).getCount();
  assert.equal(recorded, 1 + albums + tracks.length);
  console.log(
    `Cloned ${artist.name} with ${albums} albums and ${tracks.length} tracks: ${recorded} versions in one changeset.`,
  );
}

export async function archiveFirstYear({ dataSource, versions }: Store): Promise<void> {
  const [{ year }] = await dataSource.query("SELECT strftime('%Y', min(InvoiceDate)) AS year FROM Invoice");
  const sales = (table: string): Promise<{ InvoiceId: number }[]> =>
    dataSource.query(
      `SELECT InvoiceId, CustomerId, InvoiceDate, Total, InvoiceLineId, TrackId, UnitPrice, Quantity
       FROM ${table} JOIN ${table}Line USING (InvoiceId) WHERE strftime('%Y', InvoiceDate) = ? ORDER BY InvoiceLineId`,
      [year],
    );
  const lines = await sales("Invoice");

  const { moved } = await versions.move(Invoice, ArchivedInvoice, {
    where: { invoiceDate: Raw((date) => `strftime('%Y', ${date}) = :year`, { year }) },
    children: { lines: ArchivedInvoiceLine },
    drop: ["billingAddress", "billingCity", "billingState", "billingPostalCode"],
    values: ({ invoiceDate }) => ({ quarter: Math.floor(invoiceDate.getUTCMonth() / 3) + 1 }),
  });
  assert.deepEqual([await sales("Invoice"), await sales("ArchivedInvoice")], [[], lines]);
  console.log(`Archived the ${moved} invoices of ${year} with their ${lines.length} lines.`);

  const id = lines[0].InvoiceId;
  assert.deepEqual(await versions.movedTo([Invoice, id]), [ArchivedInvoice, { id }]);
  console.log(`The history of invoice ${id} ends with`, (await versions.get([Invoice, id], "latest"))!.metadata);
}
