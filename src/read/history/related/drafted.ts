import { randomUUID } from "node:crypto";
import type { EntityVersion } from "../../../../entities/entity-version";
import type { State, StoredValue } from "../../../../entities/state";
import { grouped } from "../../../base/grouped";
import { pagesOf } from "../../../base/sql/pages";
import { type CallScope, reading } from "../../../capture/entry/scope";
import type { Model } from "../../../model/model";
import { Reference } from "../../../model/reference";
import { isOfOtherTenant, partCount, readParts, type StoredPart } from "../../../store/draft-parts";
import { without } from "../../../store/rewrite";
import { readStates } from "../../../store/table-rows";
import { checkVisible, wantedOfVersions } from "../visibility";
import { candidates } from "./candidates";
import type { Join } from "./joins";
import { addRelatives, type FindRelatives, type Relative } from "./relatives";

/** A related record as a draft would leave it. Without a relative, it is gone. */
interface Drafted {
  part: StoredPart;
  relative: Relative | undefined;
}

/** The parts of a draft, for a reader: without the fields that are hidden today, and refused under row security. */
export async function visibleParts(scope: CallScope, draft: EntityVersion): Promise<StoredPart[]> {
  if (partCount(draft) === 0) return [];
  const all = await reading(scope, (db) => readParts(db, scope.runtime.catalog, draft), "master");
  const parts = all.filter((part) => !isOfOtherTenant(part, scope.tenant));
  const existing = parts.filter(({ action }) => action !== "create");
  for (const [model, group] of grouped(existing, (part) => part.model)) {
    for (const page of pagesOf(group.map(({ version }) => version))) {
      await checkVisible(scope, { ...wantedOfVersions(model, page), mode: "master" });
    }
  }
  return parts.map((part) => {
    const hidden = part.model.hiddenIn("draft");
    return { ...part, state: without(part.state, hidden), previous: part.previous && without(part.previous, hidden) };
  });
}

/** Gives a drafted record its relatives: their rows as they are now, with the draft's changes. */
export async function addDraftedRelatives(
  scope: CallScope,
  model: Model,
  root: Relative,
  joins: readonly Join[],
  draft: EntityVersion,
  valuesOf: (part: StoredPart) => State = ({ state }) => state,
): Promise<void> {
  const drafted = await draftedRecords(scope, await visibleParts(scope, draft), valuesOf);
  const byPlace = new Map(drafted.map(({ part, relative }) => [part.place, { model: part.model, relative }]));
  byPlace.set(0, { model, relative: root });
  root.state = { ...root.state };

  // New records are joined by stand-ins for the keys that they do not have yet.
  const prefix = randomUUID();
  const isStandIn = (value: StoredValue): boolean =>
    [value].flat().some((each) => JSON.stringify(each).includes(prefix));
  const created = drafted.filter(({ part }) => part.action === "create");
  for (const { part, relative } of created) {
    for (const { name } of part.model.table.uniqueKeys.flat()) {
      if (!(name in relative!.state)) relative!.state[name] = `${prefix} ${part.place}`;
    }
  }
  for (const { part, relative } of created) {
    for (const { place, relation } of part.referrers) {
      const from = byPlace.get(place);
      const state = from?.relative?.state;
      if (state)
        Object.assign(state, Reference.named(from.model, relation, part.model.table).to(relative!.state, state));
    }
  }

  const find: FindRelatives = async (join, keys) => {
    const stored = new Map([...keys].filter(([, parts]) => !isStandIn(parts)));
    const { live, keysTo } = await candidates(scope, join, stored, { past: false });
    const own = drafted.filter(({ part }) => part.model === join.model);
    for (const { part } of own) if (part.entityId !== undefined) live.delete(part.entityId);
    const unchanged = [...live].map(([entityId, state]): Relative => ({ entityId, state }));
    const changed = own.flatMap(({ relative }) => (relative ? [{ ...relative }] : []));
    return [...unchanged, ...changed].map((relative) => [relative, keysTo(relative.state)]);
  };
  await addRelatives(scope, model, [root], joins, find);

  for (const state of [root.state, ...drafted.map(({ relative }) => relative?.state ?? {})]) {
    for (const [key, value] of Object.entries(state)) {
      if (Array.isArray(value)) state[key] = value.filter((entry) => !isStandIn(entry));
      else if (isStandIn(value)) delete state[key];
    }
  }
}

async function draftedRecords(
  scope: CallScope,
  parts: readonly StoredPart[],
  valuesOf: (part: StoredPart) => State,
): Promise<Drafted[]> {
  const rows = new Map<Model, Map<string, State>>();
  const updates = parts.filter(({ action }) => action === "update");
  for (const [model, group] of grouped(updates, (part) => part.model)) {
    const entityIds = group.map(({ entityId }) => entityId!);
    rows.set(model, await reading(scope, (db) => readStates(db, model, entityIds)));
  }
  return parts.map((part) => {
    const { model, entityId, action, previous } = part;
    if (action === "create") return { part, relative: { entityId, state: { ...valuesOf(part) } } };
    const live = action === "update" ? rows.get(model)!.get(entityId!) : undefined;
    const changes = Object.entries(valuesOf(part)).filter(([key]) => previous && key in previous);
    return { part, relative: live && { entityId, state: { ...live, ...Object.fromEntries(changes) } } };
  });
}
