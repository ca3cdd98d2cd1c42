import type { State } from "../../../entities/state";
import type { Loss } from "../../base/data-loss";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import { join, raw, type Sql, sql } from "../../base/sql/sql";
import type { Catalog } from "../../model/catalog";
import type { Column } from "../../model/column";
import type { Table } from "../../model/table";
import type { Referrer } from "../../model/table-inspector";
import { readRows } from "../../store/table-rows";

/** A foreign key with a rule that the database has, and that no entity declares. */
export interface UndeclaredKey extends Referrer {
  parent: Table;
  /** Where an entity maps the referring table. */
  child: Table | undefined;
}

export async function undeclaredKeys(
  db: Connection,
  catalog: Catalog,
  parent: Table,
  { everyUpdate = false } = {},
): Promise<UndeclaredKey[]> {
  const referrers = await parent.dialect.inspector.referrers(db, parent);
  return referrers.flatMap((referrer) => {
    const child = catalog.tableAt(referrer.path.join(".")) ?? catalog.tableAt(referrer.name);
    const declared = parent.referrers.find(
      (key) =>
        key.child === child &&
        key.columns.length === referrer.columns.length &&
        key.columns.every((column) => isAmong(column, referrer.columns)),
    );
    const onDelete = [referrer.onDelete, "CASCADE"].includes(declared?.onDelete) ? undefined : referrer.onDelete;
    // A cascading update is taken back by the opposite one.
    const onUpdate =
      declared?.onUpdate || (referrer.onUpdate === "CASCADE" && !everyUpdate) ? undefined : referrer.onUpdate;
    return (onDelete ?? onUpdate) ? [{ ...referrer, parent, child, onDelete, onUpdate }] : [];
  });
}

/** Some databases ignore the case of a column's name. */
export function isAmong({ name }: Column, names: readonly string[]): boolean {
  return names.some((each) => each.toLowerCase() === name.toLowerCase());
}

/** The rows of the mapped table `key.child` that refer to one of `parents`. */
export async function referringRows(
  db: Connection,
  key: UndeclaredKey,
  parents: readonly State[],
  locking: string,
): Promise<State[]> {
  const { parent, child, columns, referenced } = key;
  const list = (names: string[]): Sql => join(names.map((name) => raw(parent.dialect.quote(name))));
  const options = { columns: child!.columns, suffix: raw(locking) };
  const pages: State[][] = [];
  for (const page of pagesOf(parents)) {
    const targets = sql`SELECT ${list(referenced)} FROM ${parent.sql} WHERE ${parent.among(page)}`;
    pages.push(await readRows(db, child!, sql`(${list(columns)}) IN (${targets})`, options));
  }
  return pages.flat();
}

/** One loss for each of `parents` that has rows in a table which no entity maps. `effect` is what befalls those. */
export async function unmappedLosses(
  db: Connection,
  key: UndeclaredKey,
  parents: readonly State[],
  { effect, locking }: { effect: string; locking: string },
): Promise<Loss[]> {
  const { parent, name, path, columns, referenced, isReadable } = key;
  const quoted = (identifier: string): Sql => raw(parent.dialect.quote(identifier));
  const matches = columns.map(
    (column, at) => sql`referrer.${quoted(column)} = ${parent.sql}.${quoted(referenced[at])}`,
  );
  const isReferredTo = sql`EXISTS (SELECT 1 FROM ${join(path.map(quoted), ".")} referrer
    WHERE ${join(matches, " AND ")}${raw(locking && parent.dialect.currentRead)})`;
  const options = { columns: parent.recordKey, suffix: raw(locking && parent.dialect.currentRead) };
  const rows = isReadable
    ? `Rows of the table ${name}, which no entity maps,`
    : `Any rows of the table ${name}, which this role may not read,`;

  const losses: Loss[] = [];
  for (const page of pagesOf(parents)) {
    const where = sql`(${parent.among(page)}) AND ${isReferredTo}`;
    for (const row of isReadable ? await readRows(db, parent, where, options) : page) {
      const entityId = parent.keyText(row, parent.recordKey);
      const message = `${rows} refer to ${parent.entityName} ${entityId} and would ${effect}.`;
      losses.push({ entityType: name, entityId, fields: columns, message });
    }
  }
  return losses;
}
