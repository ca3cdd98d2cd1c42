import { type Sql, sql } from "../base/sql/sql";
import type { Model } from "../model/model";

/** What the `version` column can hold. */
export const MAX_VERSION = 2 ** 31 - 1;

/** FROM and WHERE for the numbered versions of one record, under the alias `k`. */
export function versionsOf({ store, entityType }: Model, entityId: Sql, numbers = sql`k.version > 0`): Sql {
  return sql`FROM ${store.sql} k${store.access.byRecord}
    WHERE k.entity_type = ${entityType} AND k.entity_id = ${entityId} AND ${numbers}`;
}
