import { listenersBefore, ownProperties } from "../../base/typeorm/saving";
import { changedFields } from "../../read/history/unsaved";
import { differing } from "../../store/patches";
import type { Unsaved, UnsavedGraph } from "./unsaved-graph";

/**
 * Runs the `@BeforeInsert()` and `@BeforeUpdate()` methods of those of `records` that `save()` would write, and takes
 * over the columns that they set. The entities get their properties back: a listener that hashes a password must not
 * meet its own result when the entity is drafted again, or saved.
 */
export async function runListeners(graph: UnsavedGraph, records: readonly Unsaved[]): Promise<void> {
  const listeners: (() => unknown)[] = [];
  for (const record of records.filter(isSaved)) {
    const own = listenersBefore(record.metadata, record.entity!, record.isNew);
    if (own.length > 0 && (await isChanged(graph, record))) listeners.push(...own);
  }
  if (listeners.length === 0) return;

  // A listener may set the fields of a related entity, so all are read before the first and after the last.
  const before = new Map(graph.records.filter(isSaved).map((record) => [record, graph.columnsOf(record)]));
  const restorers = graph.records.flatMap(({ metadata, entity }) => (entity ? ownProperties(metadata, entity) : []));
  try {
    for (const listener of listeners) await listener();
    for (const [record, columns] of before) Object.assign(record.values, differing(graph.columnsOf(record), columns));
  } finally {
    for (const restore of restorers) restore();
  }
}

function isSaved({ entity, removal, live, isNew, canUpdate }: Unsaved): boolean {
  return entity !== undefined && !removal && (live ? canUpdate : isNew);
}

/** A change to its links alone is no update of a record. */
async function isChanged({ work }: UnsavedGraph, { model, live, row, pending }: Unsaved): Promise<boolean> {
  if (!live || pending.some(({ relation }) => !relation.isManyToMany)) return true;
  return (await changedFields(work.db, model, live, row)).some(({ link }) => !link);
}
