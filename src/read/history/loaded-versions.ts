import type { EntityMetadata } from "typeorm";
import { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { setReader } from "../../../entities/version-reader";
import { VersioningError } from "../../base/errors";
import type { Runtime } from "../../capture/runtime/runtime";
import type { ConnectionLock } from "../../capture/session/connection-lock";
import type { Session } from "../../capture/session/session";
import { changesOf, toEntity } from "../../model/hydrate";
import { localize, needsLocalizing } from "../../model/localize";
import type { Model } from "../../model/model";
import { checkFormat } from "../../model/version-store";
import { isInternalNote } from "../../store/notes";
import { completePatches } from "../../store/patches";
import { reread } from "../../store/reread";
import { wasReturned } from "../../store/returned";
import { without } from "../../store/rewrite";
import { toJsonValue } from "../diff/json-value";

interface Batch {
  versions: EntityVersion[];
  done: Promise<void>;
}

const batches = new WeakMap<Session, Map<EntityMetadata, Batch>>();
const suspects = new WeakSet<EntityVersion>();
const localized = new WeakMap<EntityVersion, Pick<EntityVersion, "state" | "previous">>();
const hiddenChanges = new WeakMap<EntityVersion, string[]>();

const unloaded = (): never => {
  throw new VersioningError("NOT_SET_UP", "Only a version that a DataSource with withVersioning() loaded can be read.");
};
setReader(EntityVersion.prototype, { toEntity: unloaded, changes: unloaded });

/** Makes a version that TypeORM has loaded readable. What needs the database is done for a whole result at once. */
export function prepareLoaded(
  { session, lock }: { session: Session; lock: ConnectionLock },
  version: EntityVersion,
  metadata: EntityMetadata,
): Promise<void> | undefined {
  const { runtime } = session;
  checkFormat(version.format);
  if (isInternalNote(version)) {
    setReader(version, { toEntity: () => ({}), changes: () => ({}) });
    return undefined;
  }
  makeReadable(runtime, version);
  const model = runtime.catalog.modelOfType(version.entityType);
  const isSuspect =
    version.id !== undefined && !wasReturned(version) && Boolean(runtime.dialect.misreading?.suspects(version));
  if (isSuspect) suspects.add(version);
  else if (model && !isPatch(version)) upgrade(model, version);
  const incomplete = version.state && (isPatch(version) || (model && needsLocalizing(model.table)));
  if (!incomplete && !isSuspect) return undefined;

  const open = batches.get(session) ?? new Map<EntityMetadata, Batch>();
  batches.set(session, open);
  if (!open.has(metadata)) {
    const versions: EntityVersion[] = [];
    const done = Promise.resolve().then(() => {
      open.delete(metadata);
      return session.take(lock, () => complete(session, metadata, versions));
    });
    open.set(metadata, { versions, done });
  }
  const batch = open.get(metadata)!;
  batch.versions.push(version);
  return batch.done;
}

function makeReadable(runtime: Runtime, version: EntityVersion): void {
  setReader(version, {
    toEntity: () => toEntity(modelOfVersion(runtime, version).table, readable(version).state),
    changes() {
      const { state, previous } = readable(version, ["previous", "event"]);
      return changesOf(modelOfVersion(runtime, version), state, previous, version.event === "delete");
    },
    changesAsJson() {
      try {
        return toJsonValue(this.changes());
      } catch (error) {
        // It was loaded in part, or its entity is no longer versioned. Its columns are still worth having.
        if (error instanceof VersioningError) return undefined;
        throw error;
      }
    },
  });
}

/** A copy of a loaded version that does not tell what it replaced. */
export function withoutPrevious(runtime: Runtime, version: EntityVersion): EntityVersion {
  const blank = Object.create(Object.getPrototypeOf(version) as object) as EntityVersion;
  const copy = Object.assign(blank, version, { previous: null });
  localized.set(copy, { state: readable(version).state, previous: null });
  makeReadable(runtime, copy);
  return copy;
}

export function modelOfVersion({ catalog }: Runtime, version: EntityVersion): Model {
  if (!(version instanceof EntityVersion)) throw new VersioningError("INVALID_ARGUMENT", "Expected an EntityVersion.");
  const model = catalog.modelOfType(version.entityType);
  if (model) return model;
  throw new VersioningError(
    "NOT_VERSIONED",
    `No versioned entity of this DataSource has the name "${version.entityType}". Its "state" can still be read.`,
  );
}

/** A version's `state` and `previous` in the form that decoding takes. `needed` must have been selected too. */
export function readable(
  version: EntityVersion,
  needed: (keyof EntityVersion)[] = [],
): Pick<EntityVersion, "state" | "previous"> {
  const essential = ["entityType", "entityId", "state", "baseVersion", ...needed] as const;
  const missing = essential.find((property) => version[property] === undefined);
  if (!missing) return localized.get(version) ?? version;
  throw new VersioningError("INVALID_ARGUMENT", `This version was loaded without "${missing}". Select that too.`);
}

async function complete({ db, runtime }: Session, metadata: EntityMetadata, loaded: EntityVersion[]): Promise<void> {
  const store = runtime.stores.find((each) => each.metadata === metadata)!;
  const misread = loaded.filter((version) => suspects.delete(version));
  await reread(db, store, misread);
  const versions = loaded.filter((version) => version.state);
  const patches = versions.filter((each) => isPatch(each) && each.entityType && each.entityId !== undefined);
  await completePatches(db, store, patches);
  for (const version of new Set([...patches, ...misread])) {
    const model = runtime.catalog.modelOfType(version.entityType);
    if (model) upgrade(model, version);
  }

  for (const { table, entityType } of runtime.catalog.models.filter((model) => needsLocalizing(model.table))) {
    const own = versions.filter((version) => version.entityType === entityType);
    const states: State[] = own.flatMap(({ state, previous }) => [state, previous ?? {}]);
    const local = await localize(db, table, states);
    own.forEach((version, index) =>
      localized.set(version, { state: local[2 * index], previous: version.previous && local[2 * index + 1] }),
    );
  }
}

function isPatch(version: EntityVersion): boolean {
  return Boolean(version.state && version.baseVersion) && !wasReturned(version);
}

/** Gives a version today's names, and takes out the fields that are hidden today. */
function upgrade(model: Model, version: EntityVersion): void {
  if (version.state) version.state = model.upgrade(version.state);
  if (version.previous) version.previous = model.upgrade(version.previous);
  const hidden = model.hiddenIn(version.event);
  if (hidden.length === 0) return;
  const changed = hidden.filter((key) => Object.hasOwn(version.previous ?? {}, key));
  if (changed.length > 0) hiddenChanges.set(version, changed);
  if (version.state) version.state = without(version.state, hidden);
  if (version.previous) version.previous = without(version.previous, hidden);
}

/** The keys that a version changed, those that are hidden today too. */
export function changedKeys(version: EntityVersion): string[] {
  return [...Object.keys(version.previous ?? {}), ...(hiddenChanges.get(version) ?? [])];
}
