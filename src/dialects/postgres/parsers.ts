import { types } from "node:util";
import type { DataSource } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { isOwnRead } from "../../base/sql/connection";
import { postgresParser } from "../../base/typeorm/metadata";
import { adaptPglite, isPglite } from "./pglite";
import { TYPE_IDS } from "./type-ids";

type Parser = (text: string) => unknown;

export interface Client {
  query: (statement: unknown, ...rest: unknown[]) => unknown;
  getTypeParser(typeId: number, format?: string): Parser;
}

const idOf = (type: string): number => TYPE_IDS[type]![0];
const NAME = 19;

/** What `pg` does by default with the types that the plugin selects. */
const OWN_PARSERS = new Map<number, Parser>([
  [idOf("boolean"), (text) => text === "t"],
  ...["smallint", "integer"].map((type) => [idOf(type), Number] as const),
  ...["bigint", "numeric", "text", "character varying", "uuid"].map((type) => [idOf(type), String] as const),
  [NAME, String],
]);

/** The `types` of a query that is one of the plugin's own reads. */
export function ownTypes(client: Client): Pick<Client, "getTypeParser"> {
  return {
    getTypeParser: (typeId, format) =>
      (format !== "binary" && OWN_PARSERS.get(typeId)) || client.getTypeParser(typeId, format),
  };
}

/** Keeps the application's type parsers, global or of the pool or a client, away from the plugin's own reads. */
export function useOwnParsers(client: Client): void {
  if (isPglite(client)) return adaptPglite(client, OWN_PARSERS);
  const query = client.query.bind(client);
  const types = ownTypes(client);
  client.query = (statement, ...rest) =>
    typeof statement === "string" && isOwnRead(rest[0])
      ? query({ text: statement, types }, ...rest)
      : query(statement, ...rest);
}

/** The names of the functions with which `pg` reads a version's columns by default. It exports none to compare with. */
const DEFAULT_PARSERS = Object.entries({
  boolean: "parseBool",
  jsonb: "bound parse",
  "timestamp with time zone": "parseDate",
  text: "noParse",
  "character varying": "noParse",
  uuid: "noParse",
});

/** The shapes betray a parser that was set on one client, and a `DateStyle` that `pg` cannot read. */
export function mayBeMisread(dataSource: DataSource, { createdAt, state, previous, metadata }: EntityVersion): boolean {
  return (
    (createdAt !== undefined && !(types.isDate(createdAt) && Number.isFinite(createdAt.getTime()))) ||
    [state, previous, metadata].some((json) => typeof json === "string") ||
    DEFAULT_PARSERS.some(([type, name]) => postgresParser(dataSource, idOf(type)).name !== name)
  );
}
