import type { EntityVersion } from "../../../entities/entity-version";
import type { Loss } from "../../base/data-loss";
import type { WriteScope } from "../../capture/entry/scope";
import { rowOfKeyText } from "../../model/table";
import { readByKeys } from "../../store/table-rows";
import type { NetChange } from "./net-changes";

type Mark = Pick<EntityVersion, "entityType" | "entityId">;

/** The moves of which history holds one side only, so that an undo would leave the record in no table or in two. */
export async function halfMoves({ db, runtime }: WriteScope, changes: readonly NetChange[]): Promise<Loss[]> {
  const { catalog } = runtime;
  const nameOf = ({ entityType, entityId }: Mark): string => JSON.stringify([entityType, entityId]);
  const byName = new Map(changes.map((each) => [nameOf(each.first), each]));

  /** The first record outside the changeset on the way along a record's moves. */
  const outside = (start: NetChange, markOf: (change: NetChange) => unknown): Mark | undefined => {
    const chain = new Set([start]);
    for (const change of chain) {
      const mark = markOf(change) as Mark | undefined;
      if (typeof mark?.entityType !== "string" || typeof mark.entityId !== "string") return undefined;
      const next = byName.get(nameOf(mark));
      if (!next) return mark;
      chain.add(next);
    }
    return undefined;
  };

  const losses: Loss[] = [];
  for (const change of changes) {
    const { model, entityId, before, after } = change;
    const source = after && outside(change, (each) => !each.before && each.first.metadata?.movedFrom);
    const copy = before && outside(change, (each) => !each.after && each.last.metadata?.movedTo);
    const other = source ?? copy;
    if (!other) continue;
    const table = catalog.modelOfType(other.entityType)?.table ?? catalog.tableAt(other.entityType);
    const by = table?.recordKey;
    const isThere = table && (await readByKeys(db, table, [rowOfKeyText(by!, other.entityId)], { by })).length > 0;
    if (copy && !isThere) continue;
    const place = `${table?.entityName ?? other.entityType} ${other.entityId}, which has no history`;
    const problem = source
      ? `from ${place}, so it would be in neither table`
      : `to ${place}, so it would be in both tables`;
    losses.push({
      entityType: model.entityType,
      entityId,
      fields: model.fields.map(({ path }) => path),
      message: `${model.describe(entityId)} was moved ${problem}; move() it back instead.`,
    });
  }
  return losses;
}
