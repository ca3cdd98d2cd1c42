import type { ObjectLiteral } from "typeorm";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { grouped } from "../../base/grouped";
import { getRelation, type RelationMetadata } from "../../base/typeorm/metadata";
import { orphanAction, orphansSoftDeleted } from "../../base/typeorm/saving";
import { Reference } from "../../model/reference";
import { describeRelation, isOfClass } from "../../model/relation-plan";
import { keyText } from "../../model/table";
import { isSpelling, keysAt } from "../../read/history/related/joins";
import { readByKeys } from "../../store/table-rows";
import { deleteDateOf, isSoftDeleted } from "../rows/live-rows";
import { isComplete } from "../rows/row-graph";
import type { Unsaved, UnsavedGraph } from "./unsaved-graph";

/** A relation of a parent that the other side's table, or its junction table, holds. */
interface Side {
  parent: Unsaved;
  /** The child's relation to the parent. */
  owning: RelationMetadata;
  reference: Reference;
  /** The children in the database, and those in memory. */
  present: Set<Unsaved>;
  wanted: Set<Unsaved>;
}

/** Attaches the children that have joined a one-to-many or another inverse side, and lets go of those that have left. */
export async function readInverseSides(graph: UnsavedGraph): Promise<void> {
  const held = graph.records
    .filter((record) => record.live ?? record.isNew)
    .flatMap((parent) =>
      parent.metadata.relations
        .filter((each) => !each.isOwning && each.persistenceEnabled && each.inverseRelation?.isOwning)
        .filter((relation) => getRelation(relation, parent.entity!) !== undefined)
        .map((relation) => ({ parent, relation })),
    );
  const sides: Side[] = [];
  for (const [relation, group] of grouped(held, (each) => each.relation)) {
    const parents = group.map(({ parent }) => parent);
    sides.push(...(await sidesOf(graph, relation, parents)));
  }
  for (const side of sides) for (const child of side.wanted) attach(side, child);
  // A child that has gone from one parent to another is no orphan, so all are attached first.
  for (const side of sides) for (const child of side.present) if (!side.wanted.has(child)) detach(side, child);
}

async function sidesOf(graph: UnsavedGraph, relation: RelationMetadata, parents: Unsaved[]): Promise<Side[]> {
  const owning = relation.inverseRelation!;
  const model = graph.modelOf(relation.inverseEntityMetadata);
  const { table } = parents[0].model;
  const reference = new Reference(model, owning, table);
  const { link, columns, referenced } = reference;
  const lives = parents.flatMap(({ live }) => (live && isComplete(live, referenced) ? [live] : []));
  let rows: State[];
  if (link) {
    const { junction, owner, target } = link;
    const keys = lives.map((live) =>
      link.rowOf(
        {},
        referenced.map(({ name }) => live[name]),
      ),
    );
    const links = await readByKeys(graph.work.db, junction, keys, { by: target.columns, columns: owner.columns });
    rows = await graph.rows.find(model.table, links, owner.referenced, owner.columns);
  } else rows = await graph.rows.find(model.table, lives, columns, referenced);

  const counts = (row: State): boolean =>
    isOfClass(model.table, row, relation.inverseEntityMetadata) &&
    (orphansSoftDeleted(model.metadata) || !isSoftDeleted(model.table, row));
  const byParent = grouped(
    rows.filter(counts).flatMap((row) => {
      const keys = keysAt(link ? { columns: referenced, link } : { columns }, row);
      return [...keys.keys()].map((text) => ({ text, row }));
    }),
    ({ text }) => text,
  );
  const own = new Set(lives.map((live) => table.keyText(live, referenced)));
  // Under a collation that ignores case, a child may spell its parent's key differently.
  const strays = link ? [] : [...byParent.keys()].filter((text) => !own.has(text));

  const sides = parents.map((parent): Side => {
    const text = parent.live && keyText(referenced.map(({ name }) => parent.live![name]));
    const texts = text === undefined ? [] : [text, ...strays.filter((each) => isSpelling(each, text))];
    const present = texts
      .flatMap((each) => byParent.get(each) ?? [])
      .map(({ row }) => graph.ofRow(parent, relation, row));
    const wanted = entitiesIn(parent, relation).flatMap((entity) => graph.related(parent, relation, entity) ?? []);
    return { parent, owning, reference, present: new Set(present), wanted: new Set(wanted) };
  });
  await graph.load(new Set(sides.flatMap(({ wanted }) => [...wanted].filter(({ entity }) => !entity))));
  return sides;
}

function entitiesIn(parent: Unsaved, relation: RelationMetadata): ObjectLiteral[] {
  const held = getRelation(relation, parent.entity!);
  const entities: unknown[] = held === null ? [] : [held].flat();
  const hasShape = held === null || Array.isArray(held) !== relation.isOneToOne;
  if (hasShape && entities.every((each) => typeof each === "object" && each !== null)) return entities;
  const expected = relation.isOneToOne ? "an entity" : "a list of entities";
  throw new VersioningError("INVALID_ARGUMENT", `${describeRelation(relation)} must be ${expected}, or null.`);
}

function attach({ parent, owning, reference, present }: Side, child: Unsaved): void {
  for (const { name } of reference.columns) child.belongsBy.add(name);
  if (present.has(child)) return;
  if (!child.live && !child.isNew) {
    if (!reference.link) return;
    const { model, key } = child;
    throw new VersioningError(
      "MISSING_RELATION",
      `Cannot draft a link to ${model.entityName} ${model.table.keyText(key)}, which does not exist. Save it first.`,
    );
  }
  if (reference.link || ((child.isNew || child.canUpdate) && !hasOwnChoice(child, owning, reference))) {
    child.refer(owning, parent);
  }
}

function detach({ parent, owning, reference }: Side, child: Unsaved): void {
  const { table } = child.model;
  const action = reference.link ? "nullify" : orphanAction(owning);
  if (action === "disable" || (!reference.link && isMoved(child, owning, reference))) return;
  if (action === "nullify") Object.assign(child.values, reference.without(parent.row, child.row));
  else if (action === "delete") child.removal = "delete";
  else if (!deleteDateOf(table)) {
    const problem = `${describeRelation(owning)} soft-deletes its orphans, but ${table.entityName} has no delete date.`;
    throw new VersioningError("NOT_SUPPORTED", `Cannot draft this: ${problem}`);
  } else if (!isSoftDeleted(table, child.live!)) child.removal ??= "softDelete";
}

/** Where a child's own relation is given a new value, `save()` writes that, whichever list the child is in. */
function hasOwnChoice(child: Unsaved, owning: RelationMetadata, { columns }: Reference): boolean {
  const { entity, live, values, pending } = child;
  if (!entity || getRelation(owning, entity) === undefined) return false;
  if (pending.some(({ relation }) => relation === owning)) return true;
  return columns.some((each) => each.name in values && !(live && each.same(values[each.name], live[each.name])));
}

function isMoved({ live, values, pending }: Unsaved, owning: RelationMetadata, { columns }: Reference): boolean {
  if (pending.some(({ relation }) => relation === owning)) return true;
  return isComplete(values, columns) && columns.some((each) => !each.same(values[each.name], live![each.name]));
}
