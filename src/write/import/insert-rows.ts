import { VersioningError } from "../../base/errors";
import type { Connection } from "../../base/sql/connection";
import { pagesBySize } from "../../base/sql/pages";
import { join, NOTHING, raw, type Sql, sql } from "../../base/sql/sql";
import { dataSourceOf } from "../../base/typeorm/metadata";
import { currentContext } from "../../base/version-context";
import { NULL } from "../../model/column";
import { MAX_STATE_LENGTH, stateTooLarge, type VersionStore } from "../../model/version-store";
import { NOTE_TYPE } from "../../store/partial-changesets";
import { idSql } from "../../store/reuses";
import { entryChangesetId } from "./incoming";
import { ownColumns } from "./lines";
import type { NewRow } from "./values";

/** Inserts rows in order, with all that `VersionStore.insert()` leaves to the database. `withIds` keeps those of lines. */
export async function insertRows(
  db: Connection,
  store: VersionStore,
  rows: readonly NewRow[],
  withIds: boolean,
): Promise<void> {
  const { dialect } = store;
  const prepared = rows.map((row) => columnsOf(row, withIds));
  // Rows that leave different columns to their defaults cannot share a statement.
  for (let start = 0, end = 1; start < prepared.length; start = end++) {
    const names = [...prepared[start].values.keys()];
    while (end < prepared.length && String([...prepared[end].values.keys()]) === String(names)) end++;
    for (const page of pagesBySize(prepared.slice(start, end), ({ size }) => size)) {
      const { affected } = await db.query(sql`
        INSERT INTO ${store.sql} (${raw(names.map((name) => dialect.quote(name)).join(", "))})${withIds ? dialect.supplyingGenerated : NOTHING}
        VALUES ${join(page.map(({ values }) => sql`(${join([...values.values()])})`))}${dialect.onNumberTaken}`);
      if (affected !== undefined && affected < page.length) throw writtenMeanwhile(rows[0].entityType);
    }
  }
}

export function writtenMeanwhile(entityType: string): VersioningError {
  return new VersioningError(
    "CONFLICT",
    `Another transaction wrote to the history of ${entityType} that is being imported. Run the import again.`,
  );
}

/** A note under the name that those on changesets have. It takes its time and own columns from the row that caused it. */
export function noteFor(cause: NewRow, entityId: string, metadata: NewRow["metadata"] = null): NewRow {
  const key = { store: cause.store, model: undefined, entityType: NOTE_TYPE, entityId };
  return {
    ...{ ...key, metadata, place: cause.place, createdAt: cause.createdAt, event: "partial", state: {} },
    ...{ version: null, baseVersion: null, previous: null, actor: null, comment: null, label: null },
    ...{ pinned: false, trashedAt: null, tenantKey: null, changesetId: entryChangesetId(key, []) },
    own: new Map([...(cause.own ?? [])].filter(([column]) => !column.isNullable)),
  };
}

function columnsOf(row: NewRow, withId: boolean): { values: Map<string, Sql>; size: number } {
  const { store, line, actor, trashedAt } = row;
  const { dialect, metadata: table } = store;
  const [state, previous, metadata] = [row.state, row.previous, row.metadata].map(
    (each) => each && JSON.stringify(each),
  );
  if (state!.length > MAX_STATE_LENGTH) throw stateTooLarge(`${row.entityType} ${row.entityId}`);
  const values = new Map(
    Object.entries({
      ...(withId && { id: idSql(line!.id) }),
      entity_type: bound(row.entityType),
      entity_id: bound(row.entityId),
      version: bound(row.version),
      base_version: bound(row.baseVersion),
      event: bound(row.event),
      state: bound(state),
      previous: bound(previous),
      changeset_id: bound(row.changesetId),
      actor_type: bound(actor?.type),
      actor_id: bound(actor?.id),
      comment: bound(row.comment),
      metadata: bound(metadata),
      label: bound(row.label),
      pinned: raw(row.pinned ? "TRUE" : "FALSE"),
      inherited: raw(line?.inherited ? "TRUE" : "FALSE"),
      source_id: line?.sourceId ? idSql(line.sourceId) : NULL,
      created_at: dialect.instant(row.createdAt),
      trashed_at: trashedAt ? dialect.instant(trashedAt) : NULL,
      ...(table.findColumnWithPropertyName("tenantKey") && { tenant_key: bound(row.tenantKey) }),
    }),
  );
  for (const column of ownColumns(store).filter(({ asExpression }) => !asExpression)) {
    const extra = store.extraColumns.find(({ property }) => property === column.propertyName);
    if (!row.own?.has(column) && !extra) continue;
    const value = row.own?.has(column) ? row.own.get(column) : extra!.value(currentContext());
    values.set(column.databaseName, bound(dataSourceOf(table).driver.preparePersistentValue(value, column)));
  }
  return { values, size: [state, previous, metadata, row.comment].reduce((sum, text) => sum + (text?.length ?? 0), 0) };
}

function bound(value: unknown): Sql {
  return value === null || value === undefined ? NULL : sql`${value}`;
}
