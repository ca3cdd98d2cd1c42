import { VersioningError } from "../../base/errors";
import { grouped } from "../../base/grouped";
import type { Connection } from "../../base/sql/connection";
import { raw, sql } from "../../base/sql/sql";
import type { Model } from "../../model/model";
import type { Copy } from "./copies";

// A branch starts with copies of earlier versions, so it cannot follow another record's history under the same key:
// a key's times must not decrease. Where the database generates such a key, the branch is made again with unused ones.

/** The error for a branch that got a key with a history. */
export class KeyHasHistory extends VersioningError {
  constructor(
    readonly model: Model,
    entityId: string,
    action: string,
  ) {
    const problem = `${model.describe(entityId)} existed before and has a history`;
    super("CONFLICT", `Cannot ${action}: ${problem}. Give another key, or purge() it.`);
  }
}

/** Whether the key is one counter, of which a higher value can be chosen. */
export function hasCountedKey({ key }: Model): boolean {
  return key.length === 1 && key[0].isIncrement;
}

/** Gives the copies of these models keys above all that a row or a history has. Writing them advances the generator. */
export async function giveUnusedKeys(db: Connection, models: ReadonlySet<Model>, copies: Copy[]): Promise<void> {
  for (const [model, group] of grouped(copies, ({ table }) => table.model)) {
    if (!model || !models.has(model)) continue;
    const [column] = model.key;
    let key = await highestKey(db, model);
    for (const copy of group.filter(({ given }) => !given.has(column.name))) {
      copy.set({ [column.name]: column.codec.fromDriver(String(++key)) });
    }
  }
}

async function highestKey(db: Connection, { table, store, entityType, key: [column] }: Model): Promise<bigint> {
  const [row] = await db.rows<Record<string, string | null>>(sql`
    SELECT (SELECT ${raw(table.dialect.asText(`MAX(${column.sql.text})`))} FROM ${table.sql}) AS in_table,
      (SELECT entity_id FROM ${store.sql} WHERE entity_type = ${entityType} AND entity_id >= '0'
        ORDER BY LENGTH(entity_id) DESC, entity_id DESC LIMIT 1) AS in_history`);
  const keys = Object.values(row).map((text) => (/^\d+$/.test(text ?? "") ? BigInt(text!) : 0n));
  return keys.reduce((highest, each) => (each > highest ? each : highest));
}
