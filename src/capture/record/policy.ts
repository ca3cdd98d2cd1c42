import type { PendingVersion } from "../../../decorators/options";
import type { VersionEvent } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { checkAnnotations } from "../../base/annotations";
import { raw, type Sql, sql } from "../../base/sql/sql";
import { changesOf, toEntity } from "../../model/hydrate";
import type { Model } from "../../model/model";
import { automaticEvents } from "../../model/shape";
import type { NewVersion } from "../../model/version-store";
import { versionsOf } from "../../store/numbers";
import type { Operation } from "./operation";

/** What kind of write leads from one state to another. `null` stands for no row. */
export function eventOf({ deleteDate }: Model, before: State | null, after: State | null): VersionEvent {
  if (!before || !after) return after ? "create" : "delete";
  const [wasLive, isLive] = [before, after].map((state) => !deleteDate || state[deleteDate.name] === null);
  return wasLive === isLive ? "update" : wasLive ? "softDelete" : "recover";
}

/** Whether replacing the values in `previous` is enough for a version: neither a minor field nor a new ciphertext is. */
export function isRealChange({ minor, table }: Model, previous: State, state: State): boolean {
  return Object.keys(previous).some(
    (key) => !minor.has(key) && !table.column(key)?.isRewritten(previous[key], state[key]),
  );
}

/** Whether `auto` and `when` let this event make a version. */
export function isWanted(model: Model, event: VersionEvent, state: State): boolean {
  const { auto = true, when } = model.options;
  if (auto !== true && event !== "baseline" && !automaticEvents(model).includes(event)) return false;
  return !when || when(toEntity(model.table, state));
}

/** Whether the options let an ordinary write from `before` to `after`, of which one may be `null`, make a version. */
export function isRecorded(model: Model, before: State | null, after: State | null): boolean {
  return isWanted(model, eventOf(model, before, after), (after ?? before)!);
}

/** A state, or a part of one, after the `onStore` hooks. */
export function masked(model: Model, state: State): State {
  const { onStore } = model.options;
  if (!onStore) return state;
  const result = { ...state };
  for (const [path, hook] of Object.entries(onStore)) {
    for (const column of model.pick([path], "onStore").flatMap((field) => field.columns)) {
      if (hook && column.name in state) result[column.name] = column.encode(hook(column.decode(state[column.name])));
    }
  }
  return result;
}

/** Lets the label strategy and the `beforeVersion` hooks fill in `version`. Returns false if one skips it. */
export async function applyHooks(
  operation: Operation,
  model: Model,
  version: NewVersion,
  labelling = true,
): Promise<boolean> {
  const { beforeVersion = [] } = model.options;
  const labels = labelling && model.options.labels;
  const hooks = [beforeVersion].flat();
  if (hooks.length === 0 && !labels) return true;

  const { entityType, entityId, event, state, previous } = version;
  const pending: PendingVersion = {
    entityType,
    entityId,
    event,
    entity: toEntity(model.table, state),
    changes: changesOf(model, state, previous, event === "delete"),
    actor: version.actor ?? null,
    comment: version.comment ?? null,
    metadata: version.metadata ? structuredClone(version.metadata) : null,
    label: version.label ?? null,
    pinned: version.pinned ?? false,
  };
  if (labels && pending.label === null) pending.label = await nextLabel(operation, model, pending, version.version!);
  for (const hook of hooks) if ((await operation.lock.runInside(() => hook(pending))) === false) return false;
  checkAnnotations(`A hook of ${model.entityName}`, pending);
  const { comment, metadata, label, pinned } = pending;
  Object.assign(version, { comment, metadata, label, pinned });
  return true;
}

async function nextLabel(
  { db, context }: Operation,
  model: Model,
  pending: PendingVersion,
  number: number,
): Promise<string | null> {
  const { labels } = model.options;
  const { dialect } = model.store;
  const labelled = sql`SELECT k.label ${versionsOf(model, sql`${pending.entityId}`)} AND k.label IS NOT NULL`;
  const recent: { label: string }[] = [];
  const read = async (rest: Sql): Promise<unknown> =>
    recent.push(...(await db.rows<{ label: string }>(sql`${labelled} ${rest}`)));
  // Where a plain read can be stale, the head is the label that it most likely misses.
  if (number > 1 && dialect.locksGaps) await read(sql`AND k.version = ${number - 1}${raw(dialect.currentRead)}`);
  if (number > 1) await read(sql`ORDER BY k.version DESC LIMIT 100`);
  if (typeof labels === "function") return labels(recent[0]?.label ?? null, pending);
  const pattern = labels === "increment" ? /^v(\d+)$/ : /^(\d+)\.(\d+)$/;
  const last = recent.map(({ label }) => pattern.exec(label)).find(Boolean);
  if (labels === "increment") return `v${Number(last?.[1] ?? 0) + 1}`;
  return !last || context.major ? `${Number(last?.[1] ?? 0) + 1}.0` : `${last[1]}.${Number(last[2]) + 1}`;
}
