import { dataSourceOf } from "../../../base/typeorm/metadata";
import type { Table } from "../../../model/table";
import { textArray } from "../state-sql";
import { literal, quote } from "../syntax";

type Located = Pick<Table, "metadata">;

/** The name of a function in the schema of a table. */
export function routineName({ metadata }: Located, name: string): string {
  return metadata.schema ? `${quote(metadata.schema)}.${name}` : name;
}

/**
 * Fixes a function's search path to the one under which it is installed, so that each tenant's function finds that
 * tenant's tables whoever calls it. A caller's temporary tables come last.
 */
export function fixSearchPath({ metadata }: Located, signature: string): string {
  const { searchSchema = "public" } = dataSourceOf(metadata).driver as { searchSchema?: string };
  const usual = textArray(new Set([searchSchema, metadata.schema ?? searchSchema, "public"]));
  return `DO ${dollarQuoted(`BEGIN
  EXECUTE ${literal(`ALTER FUNCTION ${signature} SET search_path = `)} || (
    SELECT string_agg(quote_ident(name), ', ' ORDER BY place) FROM (
      SELECT name, min(place) AS place
      FROM unnest(current_schemas(false)::text[] || ${usual}) WITH ORDINALITY AS listed(name, place)
      WHERE name !~ '^pg_temp' GROUP BY name) schemas
  ) || ', pg_temp';
END`)}`;
}

/** Drops a table's function and its triggers. A plain DROP might find another tenant's, further down the search path. */
export function dropRoutine(table: Table, signature: string): string {
  if (table.metadata.schema) return `DROP FUNCTION IF EXISTS ${signature} CASCADE`;
  return `DO ${dollarQuoted(`DECLARE
  own name;
BEGIN
  FOR own IN SELECT nspname FROM pg_catalog.pg_namespace WHERE nspname = current_schema()
    OR oid = (SELECT relnamespace FROM pg_catalog.pg_class WHERE oid = to_regclass(${literal(table.sql.text)}))
  LOOP
    EXECUTE 'DROP FUNCTION IF EXISTS ' || quote_ident(own) || ${literal(`.${signature} CASCADE`)};
  END LOOP;
END`)}`;
}

export function createRoutine(signature: string, returns: string, clauses: string[], body: string): string {
  const head = [`CREATE FUNCTION ${signature} RETURNS ${returns} LANGUAGE plpgsql`, ...clauses].join(" ");
  return `${head} AS ${dollarQuoted(body)}`;
}

function dollarQuoted(body: string): string {
  let tag = "$body$";
  while (body.includes(tag)) tag = `$_${tag.slice(1)}`;
  return `${tag}\n${body}\n${tag}`;
}
