import type { EntityVersion } from "../../entities/entity-version";
import type { State } from "../../entities/state";
import { VersioningError } from "../base/errors";
import type { Connection } from "../base/sql/connection";
import { raw } from "../base/sql/sql";
import type { Model } from "../model/model";
import { storedStates } from "./patches";

/**
 * Refuses to write from a version of a locked record that has been redacted meanwhile. Where a plain read can be older
 * than a lock, a call that waited for `redact()` to commit still loads the values that it removed.
 */
export async function checkNotRedactedSince(db: Connection, model: Model, version: EntityVersion): Promise<void> {
  const { store, entityType } = model;
  if (!store.dialect.locksGaps) return;
  const columns = raw(`${store.dialect.asText("v.state")} AS state, v.base_version`);
  const [row] = await db.rows<{ state: string; base_version: number | null }>(
    store.access.byId([version.id]).lock(columns),
  );
  if (!row) return;
  const { entityId } = version;
  const bases = row.base_version === null ? [] : [{ entityType, entityId, version: row.base_version }];
  const [base] = await storedStates(db, store, bases, true);
  const current = model.upgrade({ ...base, ...(JSON.parse(row.state) as State) });
  if (Object.keys(version.state).every((key) => key in current)) return;
  throw new VersioningError(
    "CONFLICT",
    `The history of ${model.describe(entityId)} was redacted after this transaction began to read. Try again.`,
  );
}
