import type { QueryRunner } from "typeorm";
import type { Connection } from "../base/sql/connection";
import { sql } from "../base/sql/sql";
import type { VersionStore } from "../model/version-store";
import { NOTE_TYPE } from "./partial-changesets";

/** A name under which a version table holds history. */
export interface StoredType {
  store: VersionStore;
  entityType: string;
}

/** Those of `stores` whose table has been created. */
export async function existingStores(runner: QueryRunner, stores: readonly VersionStore[]): Promise<VersionStore[]> {
  const existing: VersionStore[] = [];
  for (const store of stores) if (await runner.hasTable(store.metadata.tablePath)) existing.push(store);
  return existing;
}

/** It takes one step in the index for each name, however many versions there are. */
export async function storedTypes(db: Connection, stores: readonly VersionStore[]): Promise<StoredType[]> {
  const found: StoredType[] = [];
  for (const store of stores) {
    const rows = await db.rows<{ name: string }>(
      store.access.entityTypes ??
        sql`
          WITH RECURSIVE versioning_types (name) AS (
            SELECT MIN(entity_type) FROM ${store.sql}
            UNION ALL
            SELECT (SELECT MIN(entity_type) FROM ${store.sql} WHERE entity_type > known.name)
            FROM versioning_types known WHERE known.name IS NOT NULL)
          SELECT name FROM versioning_types WHERE name IS NOT NULL`,
    );
    for (const { name } of rows) if (name !== NOTE_TYPE) found.push({ store, entityType: name });
  }
  return found;
}
