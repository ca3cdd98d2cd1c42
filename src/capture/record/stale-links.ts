import type { State, StoredValue } from "../../../entities/state";
import { PAGE_SIZE } from "../../base/sql/pages";
import { join, raw, type Sql, sql } from "../../base/sql/sql";
import { columnList } from "../../dialects/shared/tuples";
import type { Head } from "../../model/dialect";
import type { Link } from "../../model/link";
import type { Model } from "../../model/model";
import { keyText } from "../../model/table";
import { headStates } from "../../store/patches";
import type { Operation } from "./operation";
import type { Outcome } from "./outcomes";

/** A note of a transaction that has met a version which its snapshot lacks. */
export const STALE_SNAPSHOT = Symbol("stale snapshot");

/**
 * On MySQL links are read from the transaction's snapshot, because a locking read would block the links of other
 * records. A latest version that the snapshot lacks shows that they are stale. Then that version tells what they were, and
 * looking each one up by its whole key tells what they are.
 */
export async function mendStaleLinks(
  operation: Operation,
  model: Model,
  outcomes: readonly Outcome[],
  heads: ReadonlyMap<string, Head>,
): Promise<void> {
  const { db, transaction } = operation;
  const stale = (transaction.notes.get(model) ?? new Set()) as Set<string>;
  transaction.notes.set(model, stale);
  for (const { entityId, before, after } of outcomes) {
    const head = heads.get(entityId);
    if (head?.unseen) stale.add(entityId);
    if (!head || !stale.has(entityId)) continue;
    const [known] = await headStates(db, model.store, model.entityType, [head]);
    for (const link of model.links) {
      const last = (known[link.name] ?? []) as StoredValue[];
      if (before && head.event !== "delete" && link.name in known) before[link.name] = last;
      if (after) after[link.name] = await existing(operation, link, after, [...last, ...(after[link.name] as [])]);
    }
  }
}

async function existing({ db }: Operation, link: Link, owner: State, entries: StoredValue[]): Promise<StoredValue[]> {
  const { junction, target } = link;
  const { currentRead, byPrimaryKey } = junction.dialect;
  const columns = [...new Set([...link.owner.columns, ...target.columns])];
  const wanted = [...new Map(entries.map((entry) => [keyText([entry]), link.rowOf(owner, entry)])).values()];
  if (wanted.length === 0) return [];
  const order = columnList(target.columns);
  const read = (rows: State[]): Sql => sql`(SELECT ${junction.stateSql(columns)} AS versioning_row, ${order}
    FROM ${junction.sql}${raw(byPrimaryKey)} WHERE ${junction.among(rows, columns)}${raw(currentRead)})`;
  // One by one: for a list that names much of a small table, the server scans and locks all of it.
  const reads = wanted.length > PAGE_SIZE ? [read(wanted)] : wanted.map((row) => read([row]));
  const rows = await db.rows<{ versioning_row: string }>(
    sql`SELECT versioning_row FROM (${join(reads, " UNION ALL ")}) versioning_links ORDER BY ${order}`,
  );
  return [...new Set(rows.map((row) => row.versioning_row))].map((text) => link.entryOf(JSON.parse(text) as State));
}
