import type { Connection } from "../../base/sql/connection";
import { raw, sql } from "../../base/sql/sql";

/** How many calls are under way on a connection. A hook may write while versions are being recorded. */
const depths = new WeakMap<Connection, number>();

export async function keepingInsertId(db: Connection, work: () => Promise<void>): Promise<void> {
  const depth = depths.get(db) ?? 0;
  const variable = raw(`@versioning_id_${depth}`);
  depths.set(db, depth + 1);
  try {
    await db.defer(sql`SET ${variable} = LAST_INSERT_ID()`);
    await work();
    await db.defer(sql`DO LAST_INSERT_ID(${variable})`);
  } finally {
    depths.set(db, depth);
  }
}
