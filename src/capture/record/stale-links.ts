import type { State, StoredValue } from "../../../entities/state";
import { raw, sql } from "../../base/sql/sql";
import { columnList } from "../../dialects/shared/tuples";
import type { Head } from "../../model/dialect";
import type { Link } from "../../model/link";
import type { Model } from "../../model/model";
import { headStates } from "../../store/patches";
import { readRows } from "../../store/table-rows";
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
  const columns = [...new Set([...link.owner.columns, ...target.columns])];
  const wanted = entries.map((entry) => link.rowOf(owner, entry));
  const suffix = sql` ORDER BY ${columnList(target.columns)}${raw(junction.dialect.currentRead)}`;
  const hint = junction.dialect.byPrimaryKey;
  const rows = await readRows(db, junction, junction.among(wanted, columns), { columns, hint, suffix });
  return rows.map((row) => link.entryOf(row));
}
