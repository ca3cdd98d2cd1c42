import type { ObjectLiteral } from "typeorm";
import type { CloneHook } from "../../../decorators/cloneable";
import type { State } from "../../../entities/state";
import { grouped } from "../../base/grouped";
import { sameValue } from "../../base/same-value";
import { type ColumnMetadata, getRelation } from "../../base/typeorm/metadata";
import type { Catalog } from "../../model/catalog";
import { toRow } from "../../model/dehydrate";
import { classOf, toEntity } from "../../model/hydrate";
import { addLinks } from "../../store/table-rows";
import type { Copy } from "./copies";
import type { TargetTransaction } from "./destination";
import { decodable, prepareDecoding } from "./table-match";
import { readBack } from "./write-copies";

export type HooksOf = (copy: Copy) => CloneHook[];

/** The record that a copy is made from, with its ignored and unselected columns. */
export function sourceEntity(catalog: Catalog, { source: { table, row } }: Copy): ObjectLiteral {
  return toEntity(table, decodable(row), catalog.fieldsOf(table));
}

/** Shows each copy to its hooks as an entity, and takes over what they change. The rest stays as it is stored. */
export async function runBefore(
  from: Catalog,
  { writer, manager }: TargetTransaction,
  copies: Copy[],
  hooksOf: HooksOf,
): Promise<void> {
  const hooked = copies.filter((copy) => hooksOf(copy).length > 0);
  await prepareDecoding(writer.db, hooked);
  for (const copy of hooked) {
    const { table } = copy;
    const fields = writer.runtime.catalog.fieldsOf(table);
    const shown = { ...decodable(copy.row) };
    for (const { name } of copy.references.flatMap(({ columns }) => columns)) delete shown[name];
    const [entity, untouched] = [toEntity(table, shown, fields), toEntity(table, shown, fields)];
    // What the entity's constructor sets may differ from one instance to the next.
    const columns = classOf(table, shown).columns.filter((each) => !each.isVirtualProperty && !each.isDiscriminator);
    const before = columns.map((column) => held(column, column.databaseName in shown ? untouched : entity));
    const event = { source: sourceEntity(from, copy), copy: entity, isChild: copy.depth > 0, manager };
    for (const hook of hooksOf(copy)) await hook(event);

    const changes: Partial<State> = {};
    columns.forEach((column, index) => {
      const changed = held(column, entity).filter((value, place) => !sameValue(value, before[index][place]));
      if (changed.length === 0) return;
      const [value, { databaseName: name }] = [changed[0], column];
      changes[name] = value === undefined ? undefined : table.column(name)!.encode(value, column);
    });
    for (const field of fields) {
      const { link } = field;
      if (!link || sameValue(getRelation(link.relation, entity), getRelation(link.relation, untouched))) continue;
      changes[link.name] = toRow(table, [field], entity)[link.name];
    }
    copy.set(changes);
  }
}

/** Shows each written copy to its hooks as it was stored. */
export async function runAfter(
  from: Catalog,
  { writer, manager }: TargetTransaction,
  copies: Copy[],
  hooksOf: HooksOf,
): Promise<void> {
  const { db, runtime } = writer;
  const hooked = copies.filter((copy) => hooksOf(copy).length > 0);
  await readBack(db, hooked);
  for (const [table, group] of grouped(hooked, (copy) => copy.table)) {
    const links = runtime.catalog.linksOf(table);
    await addLinks(
      db,
      links,
      group.map(({ row }) => row),
    );
  }
  await prepareDecoding(db, hooked);
  for (const copy of hooked) {
    const entity = toEntity(copy.table, decodable(copy.row), runtime.catalog.fieldsOf(copy.table));
    const event = { source: sourceEntity(from, copy), copy: entity, isChild: copy.depth > 0, manager };
    for (const hook of hooksOf(copy)) await hook(event);
  }
}

/** A column's value in an entity. A join column that is a property too can be set through either. */
function held(column: ColumnMetadata, entity: ObjectLiteral): unknown[] {
  const relation = column.relationMetadata;
  if (!relation || column.isVirtual) return [column.getEntityValue(entity)];
  const own = column.propertyPath
    .split(".")
    .reduce<unknown>((at, name) => (at as ObjectLiteral | null)?.[name], entity);
  const viaRelation: unknown = getRelation(relation, entity) === null ? null : column.getEntityValue(entity);
  return relation.propertyPath === column.propertyPath ? [viaRelation] : [own, viaRelation];
}
