import { dataSourceOf } from "../../../base/typeorm/metadata";
import type { Table } from "../../../model/table";
import { quote } from "../syntax";

type Located = Pick<Table, "metadata">;

/** The name of a function in the schema of a table. */
export function routineName({ metadata }: Located, name: string): string {
  return metadata.schema ? `${quote(metadata.schema)}.${name}` : name;
}

/** A search path that a caller's temporary tables cannot get ahead of. */
export function fixedSearchPath({ metadata }: Located): string {
  const { searchSchema = "public" } = dataSourceOf(metadata).driver as { searchSchema?: string };
  const schemas = new Set([searchSchema, metadata.schema ?? searchSchema, "public"]);
  return `SET search_path = ${[...schemas].map(quote).join(", ")}, pg_temp`;
}

export function createRoutine(signature: string, returns: string, clauses: string[], body: string): string {
  let tag = "$body$";
  while (body.includes(tag)) tag = `$_${tag.slice(1)}`;
  const head = [`CREATE FUNCTION ${signature} RETURNS ${returns} LANGUAGE plpgsql`, ...clauses].join(" ");
  return `${head} AS ${tag}\n${body}\n${tag}`;
}
