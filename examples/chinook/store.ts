import { chmodSync, copyFileSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DataSource } from "typeorm";
import { VersionRepository, withVersioning } from "typeorm-versioned";
import { AddArchive1700000000001, ArchivedInvoice, ArchivedInvoiceLine } from "./archive";
import { Album, Artist, Genre, MediaType, Playlist, Track } from "./catalogue";
import { AddHistory1700000000000 } from "./migration";
import { Customer, Employee, Invoice, InvoiceLine } from "./sales";

/** What each step of the example works on. */
export interface Store {
  /** A temporary copy of the file, with the plugin. */
  dataSource: DataSource;
  versions: VersionRepository;
  /** The file that was given, read-only and without the plugin. */
  original: DataSource;
}

const entities = [Genre, MediaType, Artist, Album, Track, Playlist, Employee, Customer, Invoice, InvoiceLine];

export async function withStore(path: string, work: (store: Store) => Promise<void>): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), "chinook-"));
  const database = join(folder, "chinook.sqlite");
  const type = "better-sqlite3";
  const original = new DataSource({ type, database: path, readonly: true, entities });
  const dataSource = new DataSource(
    withVersioning({
      type,
      database,
      entities: [...entities, ArchivedInvoice, ArchivedInvoiceLine],
      migrations: [AddHistory1700000000000, AddArchive1700000000001],
    }),
  );
  try {
    copyFileSync(path, database);
    chmodSync(database, 0o600);
    await original.initialize();
    await dataSource.initialize();
    await work({ dataSource, versions: new VersionRepository(dataSource), original });
  } finally {
    for (const each of [original, dataSource]) if (each.isInitialized) await each.destroy();
    rmSync(folder, { recursive: true, force: true });
  }
}
