import type { ObjectLiteral } from "typeorm";
import type { State } from "../../../entities/state";
import { sameValue } from "../../base/same-value";
import { type ColumnMetadata, getRelation } from "../../base/typeorm/metadata";
import { toRow } from "../../model/dehydrate";
import type { Field } from "../../model/field";
import { classOf, toEntity } from "../../model/hydrate";
import type { Table } from "../../model/table";

/** Shows a row to the application's code as an entity, and returns what that changed, in stored form. */
export async function editAsEntity(
  table: Table,
  fields: readonly Field[],
  shown: State,
  edit: (entity: ObjectLiteral) => Promise<void>,
): Promise<Partial<State>> {
  const [entity, untouched] = [toEntity(table, shown, fields), toEntity(table, shown, fields)];
  // What the entity's constructor sets may differ from one instance to the next.
  const columns = classOf(table, shown).columns.filter((each) => !each.isVirtualProperty && !each.isDiscriminator);
  const before = columns.map((column) => held(column, column.databaseName in shown ? untouched : entity));
  await edit(entity);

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
  return changes;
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
