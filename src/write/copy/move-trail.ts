import type { EntityTarget, ObjectLiteral } from "typeorm";
import type { State } from "../../../entities/state";
import { type CallScope, explained, type WriteScope } from "../../capture/entry/scope";
import { keyOfRow } from "../../model/hydrate";
import { rowOfKeyText, type Table } from "../../model/table";
import type { ResolvedRecord } from "../../read/history/record";
import { listedQuery } from "../../read/history/version-query";
import type { Copy } from "./copies";
import { falseReturns } from "./false-returns";
import { readBack } from "./write-copies";

/** The other side of a move, as `[Entity, key]`. */
export type MovedRecord = [entity: EntityTarget<ObjectLiteral>, key: ObjectLiteral];

/** A record as a version's metadata names it. For an entity that is not versioned, `entityType` is its table. */
interface Mark {
  entityType: string;
  entityId: string;
}

/** Puts `movedTo` in the metadata of each source's deletion, and `movedFrom` in that of its copy's creation. */
export async function markMoves(work: WriteScope, copies: readonly Copy[]): Promise<void> {
  const { db, operation } = work;
  await readBack(
    db,
    copies.filter(({ table }) => table.recordKey !== table.primary),
  );
  const moves = copies.map((copy) => ({
    copy,
    from: markOf(copy.source.table, copy.source.row),
    to: markOf(copy.table, copy.row),
  }));
  const notReturning = await falseReturns(work, moves);
  for (const move of moves) {
    const { copy, from, to } = move;
    const [source, target] = [copy.source.table.model, copy.table.model];
    if (source) operation.intend(source, from.entityId, { metadata: { movedTo: to } });
    // `isReuse()` takes a creation for a return only if its mark equals that of the deletion before it.
    const movedFrom = notReturning.has(move) ? { ...from, otherRecord: true } : from;
    if (target) operation.intend(target, to.entityId, { metadata: { movedFrom } });
  }
}

/** Where a record went, if its history ends with a move, or where its latest row came from. */
export async function followMove(
  scope: CallScope,
  record: ResolvedRecord,
  direction: "movedTo" | "movedFrom",
): Promise<MovedRecord | null> {
  const query = listedQuery(scope, record, true).andWhere("NOT v.inherited").orderBy("v.version", "DESC").limit(1);
  if (direction === "movedFrom") query.andWhere("v.event = 'create'");
  const mark = (await explained(scope, query.getOne()))?.metadata?.[direction] as Partial<Mark> | undefined;
  if (typeof mark?.entityType !== "string" || typeof mark.entityId !== "string") return null;
  const { catalog } = scope.runtime;
  const table = catalog.modelOfType(mark.entityType)?.table ?? catalog.tableAt(mark.entityType);
  if (!table) return null;
  const key = table.recordKey;
  return [table.metadata.target, keyOfRow(key, rowOfKeyText(key, mark.entityId))];
}

function markOf(table: Table, row: State): Mark {
  return { entityType: table.entityType, entityId: table.keyText(row, table.recordKey) };
}
