import type { ObjectLiteral, SelectQueryBuilder } from "typeorm";

/** All that send a query. With `take()` and a join, the last does so through a builder of TypeORM's own class. */
const SENDERS = ["execute", "loadRawResults", "executeEntitiesAndRawResults"];

/** A subclass of a class of builders, which throws what `explain` makes of the error of a query. */
export function explainingClass(base: any, explain: (error: unknown) => unknown): any {
  class Explaining extends base {}
  for (const method of SENDERS) {
    Explaining.prototype[method] = function (...given: unknown[]): Promise<unknown> {
      return base.prototype[method].apply(this, given).catch((error: unknown) => {
        throw explain(error);
      });
    };
  }
  return Explaining;
}

/** A copy of a builder that does so, like its clones. */
export function explaining<T extends ObjectLiteral>(
  query: SelectQueryBuilder<T>,
  explain: (error: unknown) => unknown,
): SelectQueryBuilder<T> {
  return new (explainingClass(query.constructor, explain))(query);
}
