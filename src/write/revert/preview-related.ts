import type { ObjectLiteral } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { replaceRelation } from "../../base/typeorm/metadata";
import { type CallScope, reading } from "../../capture/entry/scope";
import { classOf, toEntity } from "../../model/hydrate";
import { localize } from "../../model/localize";
import type { Model } from "../../model/model";
import { candidates } from "../../read/history/related/candidates";
import { addDraftedRelatives } from "../../read/history/related/drafted";
import type { Join } from "../../read/history/related/joins";
import { addRelatives, type FindRelatives, type Relative } from "../../read/history/related/relatives";
import { restoredState } from "../rows/restored-state";
import type { Rewrite } from "../rows/vacate";

/** A row as `find()` would load it with these relations, once `rewrites` have been written. */
export async function entityAfter(
  scope: CallScope,
  model: Model,
  row: State,
  joins: readonly Join[],
  rewrites: readonly Rewrite[],
): Promise<ObjectLiteral> {
  const root: Relative = { entityId: model.idOf(row), state: row };
  await addRelatives(scope, model, [root], joins, rewrittenRelatives(scope, rewrites));
  return (await entitiesOf(scope, model, [root], joins)).get(root)!;
}

/** A drafted row as `find()` would load it with these relations, once the draft's related records have been published. */
export async function entityAfterDraft(
  scope: CallScope,
  model: Model,
  row: State,
  joins: readonly Join[],
  draft: EntityVersion,
): Promise<ObjectLiteral> {
  const root: Relative = { entityId: model.idOf(row), state: row };
  await addDraftedRelatives(scope, model, root, joins, draft, (part) => restoredState(part.model, part.version));
  return (await entitiesOf(scope, model, [root], joins)).get(root)!;
}

function rewrittenRelatives(scope: CallScope, rewrites: readonly Rewrite[]): FindRelatives {
  return async (join, keys) => {
    const { model } = join;
    const { live: rows, keysTo } = await candidates(scope, join, keys, { past: false });
    const unselected = model.table.columns.filter((each) => !each.metadata.isSelect && !model.columns.includes(each));
    for (const { live, wanted } of rewrites.filter(({ table }) => table === model.table)) {
      const row = { ...live, ...wanted };
      if (wanted) rows.set(model.idOf(row), row);
      else rows.delete(model.idOf(row));
    }
    for (const row of rows.values()) for (const { name } of unselected) delete row[name];
    return [...rows].map(([entityId, state]) => [{ entityId, state }, keysTo(state)]);
  };
}

async function entitiesOf(
  scope: CallScope,
  { table, allFields }: Model,
  relatives: readonly Relative[],
  joins: readonly Join[],
): Promise<Map<Relative, ObjectLiteral>> {
  const rows = await reading(scope, (db) =>
    localize(
      db,
      table,
      relatives.map(({ state }) => state),
    ),
  );
  const entities = new Map(relatives.map((each, at) => [each, toEntity(table, rows[at], allFields)]));
  for (const join of joins) {
    const { relation, model } = join;
    const all = new Set(relatives.flatMap(({ related }) => related!.get(join)!));
    const built = await entitiesOf(scope, model, [...all], join.joins);
    for (const [{ related, state }, entity] of entities) {
      if (!classOf(table, state).findRelationWithPropertyPath(relation.propertyPath)) continue;
      const list = related!.get(join)!.map((each) => built.get(each));
      replaceRelation(relation, entity, relation.isOneToMany || relation.isManyToMany ? list : (list[0] ?? null));
    }
  }
  return entities;
}
