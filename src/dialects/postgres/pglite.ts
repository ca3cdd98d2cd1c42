import type { DataSource } from "typeorm";
import { isOwnRead } from "../../base/sql/connection";
import type { TransactionStatus } from "../../model/transaction-dialect";

// typeorm-pglite stands in for `pg`. Its pool is its own one client, and takes nothing but a text and values.

type Parser = (text: string, typeId: number) => unknown;

interface Result {
  rows: Record<string, unknown>[];
  rowCount?: number;
  affectedRows?: number;
}

interface Pool {
  query: (text: string, ...rest: unknown[]) => Promise<Result>;
}

interface Database {
  parsers: Record<number, Parser | undefined>;
  query(text: string, values: unknown, options: { parsers: Record<number, Parser> }): Promise<Result>;
}

const PROBE = "typeorm_versioned.probe";
let probes = 0;

export function isPglite(client: unknown): boolean {
  return (client as object | undefined)?.constructor?.name === "PGlitePool";
}

export function poolOf({ driver }: DataSource): unknown {
  return (driver as { master?: unknown }).master;
}

/** Gives the plugin's own reads the parsers `own`, and the pool the `getTypeParser()` of a client of `pg`. */
export function adaptPglite(client: object, own: ReadonlyMap<number, Parser>): void {
  const pool = client as Pool;
  const query = pool.query.bind(pool);
  const parsers = Object.fromEntries(own);
  // Present wherever this pool is.
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  const { getPGliteInstance } = require("typeorm-pglite") as { getPGliteInstance: () => Promise<Database> };
  let database: Database | undefined;

  pool.query = async (text, ...rest) => {
    database ??= await getPGliteInstance();
    const result = await (isOwnRead(rest[0]) ? database.query(text, rest[0], { parsers }) : query(text, ...rest));
    // Older releases count rows only under this name, which TypeORM does not read.
    result.rowCount ??= result.affectedRows;
    return result;
  };
  const getTypeParser = (typeId: number) => (text: string) => {
    const parse = database?.parsers[typeId];
    return parse ? parse(text, typeId) : text;
  };
  Object.assign(pool, { getTypeParser });
}

/** PGlite's clock is too coarse to tell a transaction's start from a statement's. A local setting outlasts its statement only in one. */
export async function askPglite(client: object): Promise<TransactionStatus> {
  const [pool, token] = [client as Pool, String(++probes)];
  await pool.query(`SELECT set_config('${PROBE}', '${token}', true) AS versioning_probe`);
  const { rows } = await pool.query(`SELECT current_setting('${PROBE}', true) AS versioning_probe`);
  return rows[0].versioning_probe === token ? "open" : "idle";
}
