import type { EntityManager, EntityMetadata, FindOptionsWhere, ObjectLiteral } from "typeorm";
import type { Sql } from "../sql/sql";
import { dataSourceOf } from "./metadata";
import { namedParameters } from "./named-parameters";

const SELECTED = "SELECT 1 ";

/**
 * The `FROM … WHERE …` that `find()` would use for `where`, ready for further conditions after an `AND`. `hint` follows
 * the main table.
 */
export function fromWhere(
  manager: EntityManager,
  metadata: EntityMetadata,
  alias: string,
  where: FindOptionsWhere<ObjectLiteral> | FindOptionsWhere<ObjectLiteral>[],
  withDeleted: boolean,
  hint = "",
): Sql {
  const builder = manager
    .createQueryBuilder<ObjectLiteral>(metadata.target, alias)
    .setFindOptions({ where, withDeleted, loadEagerRelations: false });
  // TypeORM takes a condition that starts with a bracket to be enclosed in one, which `(a) OR (b)` is not.
  for (const clause of builder.expressionMap.wheres) clause.condition = `(${clause.condition as string})`;
  const text = builder
    .andWhere("1 = 1")
    .select("1")
    .orderBy()
    .getQuery()
    .replace(new RegExp(` ${builder.escape(alias)}(?= (WHERE|LEFT|INNER) )`), (table) => table + hint);
  return namedParameters(dataSourceOf(manager), builder.getParameters())(text.slice(SELECTED.length));
}
