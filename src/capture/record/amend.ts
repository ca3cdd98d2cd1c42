import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { raw, sql } from "../../base/sql/sql";
import type { Head } from "../../model/dialect";
import type { Model } from "../../model/model";
import { MAX_STATE_LENGTH, type NewVersion, stateTooLarge } from "../../model/version-store";
import { differing } from "../../store/patches";
import { reliedOn } from "../../store/references";
import { updateVersions } from "../../store/version-rows";
import type { Operation } from "./operation";
import { applyHooks } from "./policy";

interface Latest {
  previous: string | null;
  metadata: string | null;
  actor_type: string | null;
  actor_id: string | null;
  tenant_key?: string | null;
  fixed: boolean | number | string;
}

/** Folds an update into the record's latest version. Returns false if that version must stay as it is. */
export async function amend(operation: Operation, model: Model, head: Head, update: NewVersion): Promise<boolean> {
  if (update.event !== "update" || !["create", "update"].includes(head.event)) return false;
  const latest = await lockLatest(operation, model, head);
  if (!latest || Number(latest.fixed)) return false;
  // History must not credit one actor with what another wrote.
  const { actor } = update;
  if (actor && (actor.id !== latest.actor_id || actor.type !== latest.actor_type)) return false;
  // Nor may it take a version away from its tenant.
  if (model.table.tenant && latest.tenant_key !== update.tenantKey) return false;
  if (!(await applyHooks(operation, model, update, false))) return true;
  await amendVersion(operation.db, model, { ...latest, id: head.id }, update);
  return true;
}

/** Makes a record's locked, latest version lead to the state of `update`. */
export async function amendVersion(
  db: Connection,
  model: Model,
  latest: Pick<Latest, "previous" | "metadata"> & { id: string },
  update: Pick<NewVersion, "entityId" | "state" | "previous" | "metadata" | "comment" | "label" | "pinned">,
): Promise<void> {
  const state = JSON.stringify(update.state);
  if (state.length > MAX_STATE_LENGTH) throw stateTooLarge(model.describe(update.entityId));
  const earlier = latest.previous && (JSON.parse(latest.previous) as State);
  const previous = earlier && JSON.stringify(differing({ ...update.previous, ...earlier }, update.state));
  const known = JSON.parse(latest.metadata ?? "{}") as object;
  const metadata = update.metadata ? JSON.stringify({ ...known, ...update.metadata }) : latest.metadata;
  // Nothing is a patch on the latest version, so it can always be stored whole.
  const assignments = sql`state = ${state}, previous = ${previous}, base_version = NULL, metadata = ${metadata},
    comment = COALESCE(${update.comment ?? null}, comment), label = COALESCE(${update.label ?? null}, label),
    pinned = ${raw(update.pinned ? "TRUE" : "FALSE")}`;
  await updateVersions(db, model.store, [latest], assignments);
}

/** A version is `fixed` once something relies on its state. */
async function lockLatest(
  { db, runtime }: Operation,
  { store, table }: Model,
  head: Head,
): Promise<Latest | undefined> {
  const [previous, metadata] = ["v.previous", "v.metadata"].map((column) => raw(store.dialect.asText(column)));
  const columns = sql`${previous} AS previous, ${metadata} AS metadata, v.actor_type, v.actor_id${raw(table.tenant ? ", v.tenant_key" : "")},
    (v.pinned OR v.inherited OR v.trashed_at IS NOT NULL OR ${reliedOn(runtime.catalog, store, "v")}) AS fixed`;
  return (await db.rows<Latest>(store.access.byId([head.id]).lock(columns)))[0];
}
