import type { ObjectLiteral, SelectQueryBuilder } from "typeorm";
import type { Sql } from "../sql/sql";
import { embed } from "./named-parameters";

/** Gives a builder a condition that `where()` and `orWhere()` cannot undo, as TypeORM does for a relation's rows. */
export function narrow<T extends ObjectLiteral>(query: SelectQueryBuilder<T>, condition: Sql): SelectQueryBuilder<T> {
  const { expressionMap } = query;
  const earlier = expressionMap.extraAppendedAndWhereCondition;
  expressionMap.extraAppendedAndWhereCondition = both(earlier, embed(query, condition));
  return query;
}

/** A copy of a builder that is narrowed only while it selects: after `update()` or `delete()` its alias is gone. */
export function narrowReads<T extends ObjectLiteral>(
  query: SelectQueryBuilder<T>,
  condition: Sql,
): SelectQueryBuilder<T> {
  const text = embed(query, condition);
  class Narrowed extends (query.constructor as any) {
    createWhereExpression(): string {
      const earlier: string = this.expressionMap.extraAppendedAndWhereCondition;
      this.expressionMap.extraAppendedAndWhereCondition = both(earlier, text);
      try {
        return super.createWhereExpression();
      } finally {
        this.expressionMap.extraAppendedAndWhereCondition = earlier;
      }
    }
  }
  return new (Narrowed as any)(query);
}

function both(earlier: string, condition: string): string {
  return earlier ? `${earlier} AND ${condition}` : condition;
}
