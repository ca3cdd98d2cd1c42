import { VersioningError } from "../../base/errors";
import { raw, sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { type StoredType, storedTypes } from "../../store/stored-types";
import { TableNames } from "../../store/table-names";

export interface UnclaimedOptions {
  /** Go on although a name that no entity has holds versions that look like this record's. They stay as they are. */
  ignoreUnclaimed?: boolean;
}

/**
 * Refuses an erasure that would leave versions behind under a former name of a record's entity. Nothing proves whose
 * such versions are, so they are not erased either.
 */
export async function checkFormerNames(
  work: WriteScope,
  records: readonly { model: Model | undefined; entityId: string }[],
  action: string,
): Promise<void> {
  const { catalog, stores } = work.runtime;
  const names = new TableNames(work.manager.queryRunner!);
  for (const stored of await storedTypes(work.db, stores)) {
    const { entityType } = stored;
    if (catalog.modelOfType(entityType)) continue;
    for (const { model, entityId } of records) {
      if (!model || !(await looksLike(work, stored, model, entityId))) continue;
      // The name of a table that exists is that table's.
      if ((await names.exists(entityType)) && !(await names.isOf(stored, model.metadata.tablePath))) continue;
      const [former, present] = [entityType, model.entityType].map((name) => JSON.stringify(name));
      throw new VersioningError(
        "SCHEMA_MISMATCH",
        `Cannot ${action}: history under the name ${former}, which no entity has, also holds the key ${entityId}. If ` +
          `that is a former name of ${model.entityName}, first run migrateHistory(queryRunner, ${former}, ` +
          `{ renameTo: ${present} }). If not, pass ignoreUnclaimed: true.`,
      );
    }
  }
}

/** Whether some version under a key holds a column of the model other than its key. */
async function looksLike(
  { db }: WriteScope,
  { store, entityType }: StoredType,
  { table, key }: Model,
  entityId: string,
): Promise<boolean> {
  const others = table.columns.filter((column) => !key.includes(column));
  const tests = (others.length > 0 ? others : key).map(({ name }) => store.dialect.states.has("v.state", name));
  const rows = await db.rows(sql`SELECT 1 AS one FROM ${store.sql} v
    WHERE v.entity_type = ${entityType} AND v.entity_id = ${entityId} AND (${raw(tests.join(" OR "))}) LIMIT 1`);
  return rows.length > 0;
}
