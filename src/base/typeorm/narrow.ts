import type { ObjectLiteral, SelectQueryBuilder } from "typeorm";
import type { Sql } from "../sql/sql";
import { embed } from "./named-parameters";

/** Gives a builder a condition that `where()` and `orWhere()` cannot undo, as TypeORM does for a relation's rows. */
export function narrow<T extends ObjectLiteral>(query: SelectQueryBuilder<T>, condition: Sql): SelectQueryBuilder<T> {
  const { expressionMap } = query;
  const earlier = expressionMap.extraAppendedAndWhereCondition;
  expressionMap.extraAppendedAndWhereCondition = `${earlier && `${earlier} AND `}${embed(query, condition)}`;
  return query;
}
