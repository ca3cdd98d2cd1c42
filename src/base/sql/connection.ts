import type { QueryResult } from "typeorm";
import { type Parameter, Sql } from "./sql";

/** The caller's connection, for the plugin's own statements. */
export interface Connection {
  query(statement: Sql): Promise<QueryResult>;
  /** Its values are what a driver gives by default, whatever parsers the application has set. */
  rows<Row>(statement: Sql): Promise<Row[]>;
}

/** A `Connection` that sends its statements through `query`. */
export function connectionThrough(query: Connection["query"]): Connection {
  return { query, rows: async <Row>(statement: Sql) => (await query(new OwnRead([statement]))).records as Row[] };
}

const ownReads = new WeakSet<object>();

/** A statement whose rows the application never sees, so they are read without its type parsers. */
export class OwnRead extends Sql {
  override render(numbered: boolean): [text: string, values: unknown[]] {
    const rendered = (this.parts[0] as Sql).render(numbered);
    ownReads.add(rendered[1]);
    return rendered;
  }

  override replacing(replace: (parameter: Parameter) => Parameter | Sql): Sql {
    return new OwnRead(super.replacing(replace).parts);
  }
}

/** Recognizes an `OwnRead` by its list of values, which TypeORM hands to the driver as it is. */
export function isOwnRead(values: unknown): boolean {
  return ownReads.has(values as object);
}
