import type { Catalog } from "../../model/catalog";
import type { Table } from "../../model/table";
import type { InstalledTrigger } from "../../model/trigger-dialect";
import type { Session } from "./session";
import type { Transaction } from "./transaction";

/** What has been looked up of the schema at one of its versions. */
interface KnownSchema {
  version: number;
  /** The transaction that looked, until it has committed. After a rollback the version can come to mean another schema. */
  onlyIn: Transaction | undefined;
  installed: InstalledTrigger[];
  plainTables: ReadonlySet<Table>;
}

const known = new WeakMap<Catalog, KnownSchema>();

/** The plugin's triggers in the database. The session is in a transaction. */
export async function installedTriggers(session: Session): Promise<InstalledTrigger[]> {
  const { db, runtime } = session;
  const { dialect, catalog } = runtime;
  const { setRecorder, triggers } = dialect;
  if (!setRecorder) return triggers!.installed(db, catalog.tables);

  const transaction = session.transaction!;
  const version = await setRecorder.schemaVersion(db);
  const last = known.get(catalog);
  if (last?.version === version && (last.onlyIn ?? transaction) === transaction) return last.installed;
  const schema: KnownSchema = {
    version,
    onlyIn: transaction,
    installed: await triggers!.installed(db, catalog.tables),
    plainTables: await setRecorder.plainTables(db, catalog.tables),
  };
  known.set(catalog, schema);
  transaction.afterCommit(() => (schema.onlyIn = undefined));
  return schema.installed;
}

/** As of the start of the running operation, which has asked for the installed triggers. */
export function isPlainTable({ runtime }: Session, table: Table): boolean {
  return known.get(runtime.catalog)?.plainTables.has(table) ?? false;
}

/** Within one transaction, a savepoint too can take a version back. */
export function forgetSchema({ runtime }: Session): void {
  known.delete(runtime.catalog);
}
