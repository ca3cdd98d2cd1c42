import type { State } from "../../../entities/state";
import type { Head } from "../../model/dialect";
import type { Model } from "../../model/model";
import { tenantOf } from "../../model/tenant";
import type { NewVersion } from "../../model/version-store";
import { differing, patchOn, sameState, storedStates } from "../../store/patches";
import { announceVersions } from "../session/announce";
import { amend } from "./amend";
import { Autosaves } from "./autosave";
import { pruneOnWrite } from "./expired";
import { metNewTriggers } from "./failure";
import type { Intent, Operation } from "./operation";
import type { Outcome } from "./outcomes";
import { applyHooks, eventOf, isRealChange, isWanted, masked } from "./policy";
import { mendStaleLinks, STALE_SNAPSHOT } from "./stale-links";

interface WriteOptions {
  /** Whether `keep` is applied afterwards. */
  prunes?: boolean;
  /** Of all the records, if they have been read. */
  heads?: Map<string, Head>;
  /** Whether the records were locked before the transaction took its snapshot. */
  beforeSnapshot?: boolean;
}

/** Writes the versions for a page of outcomes, whose rows are locked. Returns what it wrote. */
export async function writeVersions(
  operation: Operation,
  model: Model,
  outcomes: Outcome[],
  { prunes = true, heads, beforeSnapshot }: WriteOptions = {},
): Promise<NewVersion[]> {
  const { db, context } = operation;
  const { store, entityType } = model;
  const headsOf = (records: readonly { entityId: string }[]): Promise<Map<string, Head>> =>
    store.heads(
      db,
      entityType,
      records.map(({ entityId }) => entityId),
      beforeSnapshot,
    );

  if (store.dialect.locksGaps && model.links.length > 0 && !beforeSnapshot) {
    heads ??= await headsOf(outcomes);
    await mendStaleLinks(operation, model, outcomes, heads);
  }
  const changes = outcomes.flatMap((outcome) => changeOf(operation, model, outcome) ?? []);
  heads ??= await headsOf(changes);
  if (!operation.coordinator && [...heads.values()].some((head) => head.triggered))
    throw metNewTriggers(operation, model);

  const versions: NewVersion[] = [];
  const { changesetId } = operation.transaction;
  // No spreading here: for many rows, it would take longer than the database does.
  for (const { entityId, event, state, previous, before, intent } of changes) {
    const head = heads.get(entityId);
    if (head?.unseen) operation.transaction.notes.set(STALE_SNAPSHOT, true);
    const notBefore = head?.createdAt;
    const version: NewVersion = {
      entityType,
      entityId,
      event,
      state,
      previous,
      changesetId,
      notBefore,
      tenantKey: tenantOf(model, state),
      version: (head?.version ?? 0) + 1,
      actor: event === "baseline" ? null : operation.actor,
      comment: intent?.comment ?? context.comment,
      metadata: intent?.metadata ? { ...context.metadata, ...intent.metadata } : context.metadata,
      label: intent?.label ?? context.label,
      pinned: intent?.pinned,
      sourceId: intent?.sourceId,
    };
    if (context.amend && head && !intent && (await amend(operation, model, head, version))) continue;
    if (!(await applyHooks(operation, model, version))) continue;
    if (before && (!head || head.event === "delete")) {
      versions.push({
        entityType,
        entityId,
        changesetId,
        notBefore,
        tenantKey: tenantOf(model, before),
        version: version.version!++,
        event: "baseline",
        state: before,
        previous: null,
      });
    }
    versions.push(version);
  }
  if (versions.length === 0) return versions;

  await store.insert(
    db,
    model.options.storage === "diff" ? await asPatches(operation, model, versions, heads) : versions,
    context,
  );
  await announceVersions(operation, store);
  if (prunes && !Autosaves.written(operation, model, versions)) await pruneOnWrite(operation, model, versions);
  return versions;
}

interface Change extends Pick<NewVersion, "entityId" | "event" | "state" | "previous"> {
  /** The state to keep as a baseline if the record has no history. */
  before: State | null;
  intent: Intent | undefined;
}

function changeOf(operation: Operation, model: Model, { entityId, before, after }: Outcome): Change | undefined {
  const intent = operation.intentFor(model, entityId);
  const state = after ?? before;
  if (operation.guard && (intent || !before || !after || !sameState(before, after))) {
    operation.guard.checkStates(model, [before, after]);
  }
  if (!state || intent?.skip || (!intent?.force && !operation.runtime.records(operation.context))) return undefined;
  const previous = before && after && differing(before, after);
  const changed = !previous || isRealChange(model, previous, state) || revertsMinor(model, intent, previous);
  if (!changed && !intent?.force) return undefined;

  const event = (after && intent?.event) ?? eventOf(model, before, after);
  if (!intent && !isWanted(model, event, state)) return undefined;
  const original = changed && before && (intent || isWanted(model, "baseline", before));
  const replaced = intent?.previous === undefined ? previous && masked(model, previous) : intent.previous;
  return {
    entityId,
    event,
    intent,
    state: masked(model, state),
    previous: event === "baseline" ? null : replaced,
    before: original ? masked(model, before) : null,
  };
}

/** No version holds the latest value of a minor field, so a revert that overwrites one has to keep it. */
function revertsMinor({ minor, bookkeeping }: Model, intent: Intent | undefined, previous: State): boolean {
  return intent?.event === "revert" && Object.keys(previous).some((key) => minor.has(key) && !bookkeeping.has(key));
}

async function asPatches(
  { db }: Operation,
  model: Model,
  versions: readonly NewVersion[],
  heads: ReadonlyMap<string, Head>,
): Promise<NewVersion[]> {
  const { store, entityType } = model;
  const written = new Set(versions.map(({ entityId }) => entityId));
  const keys = [...heads.values()]
    .filter(({ entityId }) => written.has(entityId))
    .map((head) => ({
      entityType,
      entityId: head.entityId,
      version: head.baseVersion ?? head.version,
    }));
  const states = await storedStates(db, store, keys, true);
  const bases = new Map(keys.map(({ entityId, version }, index) => [entityId, { version, state: states[index] }]));
  return versions.map((each) => {
    // A baseline is stored whole, as the recorders in SQL store it. No version rests on one of another tenant's.
    const base = bases.get(each.entityId);
    const fits = base && each.event !== "baseline" && tenantOf(model, base.state) === each.tenantKey;
    const stored = patchOn(fits ? base : undefined, each.version!, each.state);
    if (stored.baseVersion === null) bases.set(each.entityId, { version: each.version!, state: each.state });
    return { ...each, ...stored };
  });
}
