import { isDeepStrictEqual } from "node:util";
import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import type { Model } from "../../model/model";
import { tenantOf } from "../../model/tenant";
import type { VersionStore } from "../../model/version-store";
import { patchOn } from "../../store/patches";
import { without } from "../../store/rewrite";
import { type Incoming, wasEntry } from "./incoming";
import { type Known, type KnownState, statesOf } from "./known-rows";
import type { Placement, Slot } from "./placement";

/** A row to insert. With `baseVersion`, `state` is the patch. */
export interface NewRow extends Incoming {
  version: number | null;
  baseVersion: number | null;
}

/** What the placed rows hold, and what changes in their neighbours. */
export interface Values {
  rows: Map<Slot, NewRow>;
  /** Entries of an earlier batch that follow another version from now on. */
  previous: Map<Known, State>;
  /** Patches that lose their base, and entries of an earlier batch whose state follows from one of this batch. */
  whole: Map<Known, State>;
  /** Entries of an earlier batch whose tenant follows from one of this batch. */
  tenants: Map<Known, string | null>;
}

const WITHOUT_PREVIOUS = ["create", "delete", "baseline"];

/** Also moves to `unplaced` the entries that are present with other values. */
export async function valuesOf(db: Connection, store: VersionStore, placements: readonly Placement[]): Promise<Values> {
  const wanted = placements.flatMap((each) => neededStates(each).map((known) => ({ key: each.key, known })));
  const states = await statesOf(db, store, wanted);
  const values: Values = { rows: new Map(), previous: new Map(), whole: new Map(), tenants: new Map() };
  for (const placement of placements) {
    const { model } = placement.key;
    placement.present = placement.present.filter(({ incoming, known }) => {
      if (incoming.line || !known || agree(model!, incoming.state, model!.upgrade(states.get(known)!.state)))
        return true;
      placement.unplaced.push({ place: incoming.place, reason: "conflict" });
      return false;
    });
    for (const known of leavingBase(placement.slots)) values.whole.set(known, states.get(known)!.state);
    fill(placement, states, values);
  }
  return values;
}

function neededStates({ key: { model }, slots, present }: Placement): Known[] {
  const numbered = slots.filter(({ version }) => version !== null);
  const needs = (slot?: Slot): boolean =>
    Boolean(slot?.added && (!slot.added.line || model?.options.storage === "diff"));
  const neighbours = numbered.filter((_, at) => needs(numbered[at - 1]) || needs(numbered[at + 1]));
  const entries = present.filter(({ incoming }) => !incoming.line);
  const all = [...neighbours, ...entries, ...mayBeRestated(model, numbered)];
  return [...new Set([...all.flatMap(({ known }) => known ?? []), ...leavingBase(slots)])];
}

/** The known entries that may take values from a new one before them, and the patches on those. */
function mayBeRestated(model: Model | undefined, numbered: readonly Slot[]): Slot[] {
  const first = numbered.findIndex(({ added }) => added && !added.line);
  const later = first === -1 ? [] : numbered.slice(first).filter(({ known }) => known);
  const entries = later.filter(({ known }) => wasEntry(known!) && (model!.table.tenant || known!.event === "delete"));
  const numbers = new Set(entries.map(({ known }) => known!.version));
  return [...entries, ...later.filter(({ known }) => numbers.has(known!.baseVersion))];
}

/** An entry that does not name its tenant stays with that of the version before it. */
function withTenant({ table: { tenant } }: Model, event: string, state: State, earlier: State): State {
  if (!tenant || event === "create" || tenant.name in state || !(tenant.name in earlier)) return state;
  return { ...state, [tenant.name]: earlier[tenant.name] };
}

/** The state of a known entry, now that it follows `earlier` and not `former`. A deletion has taken all of that one's. */
function restated(model: Model, { event }: Known, state: State, earlier: State, former: State): State {
  if (event !== "delete") return withTenant(model, event, state, earlier);
  const isTaken = Object.keys(state).every((name) => name in former) && agree(model, former, state);
  return { ...model.stateOf(earlier), ...(!isTaken && state) };
}

function leavingBase(slots: readonly Slot[]): Known[] {
  const shifts = new Map(
    slots.flatMap(({ known, version }) => (known ? [[known.version, version! - known.version!]] : [])),
  );
  return slots.flatMap(({ known }) =>
    known?.baseVersion && shifts.get(known.version) !== (shifts.get(known.baseVersion) ?? 0) ? known : [],
  );
}

function fill({ key: { model }, slots, redactions }: Placement, states: Map<Known, KnownState>, values: Values): void {
  const lastKnown = slots.findLastIndex(({ known, version }) => known && version !== null);
  let before: { state: State; event: string; isNewEntry: boolean } | undefined;
  /** The state of the last known version, as it was before this batch. */
  let former: State = {};
  const changedBases = new Set<number | null>();
  const earlierState = (): State => (before && before.event !== "delete" ? before.state : {});
  let base: KnownState["base"] | undefined;
  for (const [at, slot] of slots.entries()) {
    const { added, known, version } = slot;
    if (known) {
      if (version === null) continue;
      const found = states.get(known);
      const stored = found && model?.upgrade(found.state);
      const follows = stored && before?.isNewEntry && wasEntry(known);
      const state = follows ? restated(model!, known, stored, earlierState(), former) : stored;
      const isChanged = Boolean(follows) && !isDeepStrictEqual(state, stored);
      if (isChanged) {
        changedBases.add(known.version);
        values.whole.set(known, state!);
        if (model!.table.tenant) values.tenants.set(known, tenantOf(model!, state!));
      } else if (changedBases.has(known.baseVersion)) values.whole.set(known, found!.state);
      former = stored ?? {};
      if (state && before?.isNewEntry && wasEntry(known) && !WITHOUT_PREVIOUS.includes(known.event)) {
        values.previous.set(known, replaced(model!, before.state, state));
      }
      before = state && { state, event: known.event, isNewEntry: isChanged };
      base = version === known.version && changedBases.size === 0 ? found?.base : undefined;
      continue;
    }
    const row: NewRow = { ...added!, version, baseVersion: null };
    values.rows.set(slot, row);
    if (!model) continue;
    if (!row.line) {
      const earlier = row.before ?? before?.state ?? {};
      if (row.event === "delete") row.state = { ...model.stateOf(earlier), ...row.state };
      row.state = withTenant(model, row.event, row.state, { ...earlierState(), ...row.before });
      if (!WITHOUT_PREVIOUS.includes(row.event)) {
        // Unless it holds the old tenant too, the new one would be shown the values that it replaced.
        row.previous = replaced(model, withTenant(model, row.event, earlier, earlierState()), row.state);
      }
      row.tenantKey = tenantOf(model, row.state);
    }
    // An archive, or another library's table, still has what was redacted here.
    const paths = redactions.filter(({ createdAt }) => createdAt > row.createdAt).flatMap(({ redacted }) => redacted);
    const redacted = model.allFields.filter(({ path }) => paths.includes(path)).flatMap(({ keys }) => keys);
    row.state = without(row.state, redacted);
    row.previous &&= without(row.previous, redacted);
    if (version === null) continue;

    before = { state: row.state, event: row.event, isNewEntry: !row.line };
    if (model.options.storage !== "diff" || at < lastKnown) continue;
    const fits = base && row.event !== "baseline" && tenantOf(model, base.state) === row.tenantKey;
    Object.assign(row, patchOn(fits ? base : undefined, version, row.state));
    if (row.baseVersion === null) base = { version, state: row.state };
  }
}

/** What `before` held in the members that both know and that differ. */
function replaced(model: Model, before: State, after: State): State {
  return Object.fromEntries(
    Object.entries(before).filter(([name, value]) => {
      if (!(name in after)) return false;
      const column = model.table.column(name);
      return column ? !column.same(value, after[name]) : listText(value) !== listText(after[name]);
    }),
  );
}

function listText(links: unknown): string {
  return JSON.stringify([links].flat().map(String).sort());
}

function agree(model: Model, first: State, second: State): boolean {
  return Object.keys(replaced(model, first, second)).length === 0;
}
