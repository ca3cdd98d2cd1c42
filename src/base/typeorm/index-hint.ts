import type { ObjectLiteral, SelectQueryBuilder } from "typeorm";
import type { Sql } from "../sql/sql";

/** Puts `hint` after the main table of a builder that has no joins. TypeORM's `useIndex()` cannot force an index. */
export function withIndexHint<T extends ObjectLiteral>(query: SelectQueryBuilder<T>, hint: Sql): SelectQueryBuilder<T> {
  if (!hint.text) return query;
  const [build, alias] = [query.getQuery.bind(query), query.escape(query.alias)];
  query.getQuery = () => build().replace(` ${alias} WHERE `, () => ` ${alias}${hint.text} WHERE `);
  return query;
}
