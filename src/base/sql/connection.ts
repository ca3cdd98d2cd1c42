import type { QueryResult } from "typeorm";
import { type Parameter, Sql } from "./sql";

/** The caller's connection, for the plugin's own statements. */
export interface Connection {
  query(statement: Sql): Promise<QueryResult>;
  /** Its values are what a driver gives by default, whatever parsers the application has set. */
  rows<Row>(statement: Sql): Promise<Row[]>;
  /**
   * For a write whose result is not needed. It runs in order, but may travel with a later statement, which then fails
   * if it does. There is a result only if it was sent at once.
   */
  defer(statement: Sql): Promise<QueryResult | undefined>;
  /** Runs two functions that do not depend on each other. Their reads may share round trips. */
  together<A, B>(first: () => Promise<A>, second: () => Promise<B>): Promise<[A, B]>;
  /** Where statements wait: sends them. */
  sendDeferred?(): Promise<void>;
  /** Where it is one tenant's view of another connection: that tenant, and that connection. */
  readonly tenant?: string;
  readonly whole?: Connection;
}

/** A `Connection` that sends its statements through `query`. */
export function connectionThrough(query: Connection["query"]): Connection {
  const rows = async <Row>(statement: Sql): Promise<Row[]> => (await query(new OwnRead([statement]))).records as Row[];
  return { query, rows, defer: query, together: inTurn };
}

export async function inTurn<A, B>(first: () => Promise<A>, second: () => Promise<B>): Promise<[A, B]> {
  return [await first(), await second()];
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
