import type { ObjectLiteral, QueryRunner, SelectQueryBuilder } from "typeorm";

/** A copy of a builder that, like its clones, calls `check` before it hands on the rows of a query. */
export function afterEachRead<T extends ObjectLiteral>(
  query: SelectQueryBuilder<T>,
  check: (runner: QueryRunner) => Promise<void>,
): SelectQueryBuilder<T> {
  class Checked extends (query.constructor as any) {
    async loadRawResults(runner: QueryRunner): Promise<unknown> {
      const rows: unknown = await super.loadRawResults(runner);
      await check(runner);
      return rows;
    }
  }
  return new (Checked as any)(query);
}
