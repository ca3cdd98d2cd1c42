import type { QueryResult } from "typeorm";
import type { Sql } from "./sql";

/** The caller's connection, for the plugin's own statements. */
export interface Connection {
  query(statement: Sql): Promise<QueryResult>;
  rows<Row>(statement: Sql): Promise<Row[]>;
}
