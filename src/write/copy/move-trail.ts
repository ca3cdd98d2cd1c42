import type { EntityTarget, ObjectLiteral } from "typeorm";
import type { State } from "../../../entities/state";
import { type CallScope, explained, type WriteScope } from "../../capture/entry/scope";
import { keyOfRow } from "../../model/hydrate";
import { rowOfKeyText, type Table } from "../../model/table";
import type { ResolvedRecord } from "../../read/history/record";
import { listedQuery } from "../../read/history/version-query";
import type { Copy } from "./copies";
import { readBack } from "./write-copies";

/** The other side of a move, as `[Entity, key]`. */
export type MovedRecord = [entity: EntityTarget<ObjectLiteral>, key: ObjectLiteral];

/** A record as a version's metadata names it. For an entity that is not versioned, `entityType` is its table. */
interface Mark {
  entityType: string;
  entityId: string;
}

/** Puts `movedTo` in the metadata of each source's deletion, and `movedFrom` in that of its copy's creation. */
export async function markMoves({ db, operation }: WriteScope, copies: readonly Copy[]): Promise<void> {
  await readBack(
    db,
    copies.filter(({ table }) => table.recordKey !== table.primary),
  );
  for (const copy of copies) {
    const [from, to] = [copy.source, copy];
    const [movedFrom, movedTo] = [markOf(from.table, from.row), markOf(to.table, to.row)];
    if (from.table.model) operation.intend(from.table.model, movedFrom.entityId, { metadata: { movedTo } });
    if (to.table.model) operation.intend(to.table.model, movedTo.entityId, { metadata: { movedFrom } });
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
