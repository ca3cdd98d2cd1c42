import type { ObjectLiteral, SelectQueryBuilder } from "typeorm";

const wholeReads = new WeakSet<object>();
/** By the class of builders that they extend. */
const markingClasses = new WeakMap<object, any>();

/** A copy of a builder whose queries, like those of its clones, are to pass a connection's default limit on rows. */
export function readingWhole<T extends ObjectLiteral>(query: SelectQueryBuilder<T>): SelectQueryBuilder<T> {
  const base: any = query.constructor;
  if (!markingClasses.has(base)) {
    class Marking extends base {
      getQueryAndParameters(): [string, unknown[]] {
        const rendered: [string, unknown[]] = super.getQueryAndParameters();
        wholeReads.add(rendered[1]);
        return rendered;
      }
    }
    markingClasses.set(base, Marking);
  }
  return new (markingClasses.get(base))(query);
}

/** Recognizes such a query by its list of values, which TypeORM hands to the driver as it is. */
export function isWholeRead(values: unknown): boolean {
  return wholeReads.has(values as object);
}
