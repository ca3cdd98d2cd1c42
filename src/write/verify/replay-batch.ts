import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { grouped } from "../../base/grouped";
import { pagesOf } from "../../base/sql/pages";
import type { WriteScope } from "../../capture/entry/scope";
import type { Column } from "../../model/column";
import type { Link } from "../../model/link";
import type { Model } from "../../model/model";
import type { Table } from "../../model/table";
import { loadLastVersions } from "../../read/as-of/in-force";
import type { Moment, PastState } from "../../read/history/moment";
import { checkNotRedactedSince } from "../../store/redacted-since";
import { readByKeys } from "../../store/table-rows";
import { agree, departures } from "../rows/agreement";
import { checkFit } from "../rows/check-fit";
import { checkLosses } from "../rows/consequences";
import { LiveRows } from "../rows/live-rows";
import { absentTargets } from "../rows/obstacles";
import { rewriteRows } from "../rows/rewrite-rows";
import { isComplete } from "../rows/row-graph";
import { referringRows, type UndeclaredKey, undeclaredKeys } from "../rows/undeclared-keys";
import { holdersIn, type TableIndex, uniqueIndexesOf } from "../rows/unique-indexes";
import type { Rewrite } from "../rows/vacate";
import { wholeRow } from "../rows/whole-row";
import { entriesBeyond } from "../rows/write-rows";
import { disagreements, recordDisagreements } from "./disagreements";
import { recordOverwritten, type ReplayedRow } from "./overwritten";
import { runListeners } from "./replay-listeners";

export interface Replay {
  models: readonly Model[];
  /** `undefined` for now. */
  moment: Moment | undefined;
  overwrite: boolean;
  force: boolean;
  listeners: boolean;
  /** What the database has on each table besides, read once. */
  undeclared: Map<Table, { keys: UndeclaredKey[]; indexes: TableIndex[] }>;
}

/** A record's locked row, and its version then: `null` if it did not exist, `undefined` if history cannot tell. */
export interface RecordAtPoint {
  entityId: string;
  live: State | undefined;
  version: EntityVersion | null | undefined;
  /** Whether it cannot tell because versions were pruned or erased. */
  isRemoved: boolean;
}

/** What one pass over the records of an entity does. */
export interface Pass {
  /** Whether it is for the records that did not exist then, and not for those that did. */
  removes: boolean;
  /** Links whose targets may not be there yet, and which a later pass writes. */
  postponed: readonly Link[];
  /** Whether it leaves the columns of rows that are there, which listeners may have changed in an earlier pass. */
  onlyLinks?: boolean;
}

export const ACTION = "replay history";
const remedy = (fields: string): string => `revert() that record with values: { ${fields} }, then replay again`;

/** Locks records, and reads their versions at the point of the replay. */
export async function recordsAtPoint(
  work: WriteScope,
  { moment }: Replay,
  model: Model,
  entityIds: string[],
): Promise<RecordAtPoint[]> {
  const { catalog, dialect } = work.runtime;
  const keys = entityIds.map((id) => model.rowOfId(id));
  const rows = await new LiveRows(work.db, catalog, dialect.lock("values")).find(model.table, keys, model.key);
  const live = new Map(rows.map((row) => [model.idOf(row), row]));
  const records: RecordAtPoint[] = [];
  for (const page of pagesOf(entityIds)) {
    const states = await (moment ? moment.states(work, model, page) : latestStates(work, model, page));
    for (const entityId of page) {
      const { kind, version } = states.get(entityId) ?? {};
      const isAbsent = kind === "createdLater" || (kind === "inForce" && version!.event === "delete");
      const then = isAbsent ? null : kind === "inForce" ? version : undefined;
      records.push({ entityId, live: live.get(entityId), version: then, isRemoved: kind === "removed" });
    }
  }
  const differing = records.flatMap(({ live, version }) =>
    version && (!live || departures(model, version, live).length > 0) ? [version] : [],
  );
  await checkNotRedactedSince(work.db, model, differing);
  return records;
}

async function latestStates(work: WriteScope, model: Model, entityIds: string[]): Promise<Map<string, PastState>> {
  const versions = await loadLastVersions(work, model, entityIds);
  return new Map([...versions].map(([entityId, version]) => [entityId, { kind: "inForce", version }]));
}

/** Restores some records, with those that their constraints need. Returns how many rows it wrote. */
export async function replayBatch(
  work: WriteScope,
  replay: Replay,
  model: Model,
  entityIds: string[],
  { removes, postponed, onlyLinks }: Pass,
): Promise<number> {
  const { operation } = work;
  const all = await recordsAtPoint(work, replay, model, entityIds);
  const records = all.filter(({ version }) => (removes ? version === null : version));
  const rewrites = await planBatch(work, replay, model, records, postponed);
  for (const { table, live, wanted } of onlyLinks ? rewrites : []) {
    if (live && wanted) for (const { name } of table.columns) delete wanted[name];
  }
  const runAfterListeners = replay.listeners ? await runListeners(work, rewrites) : undefined;
  const consequences = await checkLosses(work, rewrites, { action: ACTION, force: replay.force });

  // These writes are measured against history, and not against rows that may have been lost or damaged.
  for (const { table, live, wanted } of rewrites) {
    operation.intend(table.model!, table.model!.idOf(live ?? wanted!), { skip: true });
  }
  await rewriteRows(work, rewrites, { action: ACTION, remedy, consequences });
  await runAfterListeners?.();
  await operation.flush();
  const isRecording = work.runtime.records(operation.context);
  if (replay.overwrite && isRecording) await recordOverwritten(work, rewrites);
  if ((replay.moment || replay.listeners) && isRecording) {
    const own = new Set(records.map(({ entityId }) => entityId));
    // Records that were drawn in belong to this changeset too, or it could not be undone by itself.
    for (const [other, group] of grouped(replay.moment ? rewrites : [], ({ table }) => table.model!)) {
      const ids = group.map(({ live, wanted }) => other.idOf(live ?? wanted!));
      const drawn = ids.filter((id) => other !== model || !own.has(id));
      await recordReplayed(work, other, drawn, { prunes: false });
    }
    if (postponed.length === 0) await recordReplayed(work, model, [...own], { prunes: true });
  }
  return rewrites.length;
}

/** `prunes` must be off for a record whose old version is still to be read. */
async function recordReplayed(
  work: WriteScope,
  model: Model,
  ids: string[],
  options: { prunes: boolean },
): Promise<void> {
  for (const page of pagesOf(ids)) {
    const found = await disagreements(work, model, page, work.runtime.dialect.currentRead);
    // A record that comes back had no row before, or undoing the replay would leave it there.
    const changes = found.map((each) => (each.kind === "untracked" ? { ...each, before: null } : each));
    await recordDisagreements(work, model, changes, { event: "revert" }, options);
  }
}

/** What to write for these records, and for those that their constraints need. */
export async function planBatch(
  work: WriteScope,
  replay: Replay,
  model: Model,
  records: readonly RecordAtPoint[],
  postponed: readonly Link[],
): Promise<ReplayedRow[]> {
  const seen = new Map(replay.models.map((each) => [each, new Set<string>()]));
  for (const { entityId } of records) seen.get(model)!.add(entityId);

  const rounds = [records.flatMap((record) => rewriteOf(replay, model, record, postponed))];
  for (const round of rounds) {
    for (const [other, ids] of await obstacles(work, replay, round)) {
      const known = seen.get(other)!;
      const fresh = [...new Set(ids)].filter((id) => !known.has(id));
      for (const id of fresh) known.add(id);
      // Their links are left to their own batch, which keeps one record from drawing in a whole network.
      const drawn = (await recordsAtPoint(work, replay, other, fresh)).flatMap((record) =>
        rewriteOf(replay, other, record, other.links),
      );
      if (drawn.length > 0) rounds.push(drawn);
    }
  }
  return rounds.flat();
}

function rewriteOf(
  { overwrite }: Replay,
  model: Model,
  { live, version }: RecordAtPoint,
  postponed: readonly Link[],
): ReplayedRow[] {
  const { table } = model;
  if (!version) return version === null && live && overwrite ? [{ table, live }] : [];
  const target = wholeRow(model, version, ACTION);
  const row = { ...target };
  for (const { name } of postponed) delete row[name];
  const rewrite = (wanted: State): ReplayedRow[] => {
    checkFit(model, { version, row: wanted, live, action: ACTION });
    return [{ table, live, wanted, target }];
  };
  if (!live) return rewrite(row);

  const wanted: State = {};
  if (!overwrite) {
    for (const link of model.links) {
      const lacking = entriesBeyond(link, row[link.name], live[link.name]);
      if (lacking.length > 0) wanted[link.name] = [live[link.name], lacking].flat();
    }
  } else if (departures(model, version, live).some((key) => key in row)) {
    for (const key in row)
      if (model.bookkeeping.has(key) || !agree(model, key, row[key], live[key])) wanted[key] = row[key];
  }
  return Object.keys(wanted).length > 0 ? rewrite(wanted) : [];
}

/** The records to replay along with these: absent parents, holders of their unique values, children of those that go. */
async function obstacles(
  { db, runtime }: WriteScope,
  replay: Replay,
  rewrites: Rewrite[],
): Promise<[Model, string[]][]> {
  const found: [Model, string[]][] = [];
  const isReplayed = ({ model }: Table): boolean => replay.models.includes(model!);
  const holders = async ({ model }: Table, by: Column[], rows: State[], source = by): Promise<void> => {
    const keys = rows
      .filter((row) => isComplete(row, source))
      .map((row) => Object.fromEntries(by.map(({ name }, index) => [name, row[source[index].name]])));
    const holding = await readByKeys(db, model!.table, keys, { by, columns: model!.key });
    found.push([model!, holding.map((row) => model!.idOf(row))]);
  };

  for (const [table, group] of grouped(rewrites, (each) => each.table)) {
    const staying = group.flatMap(({ live, wanted }) => (wanted ? [{ ...live, ...wanted }] : []));
    const leaving = group.flatMap(({ live, wanted }) => (wanted ? [] : [live!]));
    for (const key of table.foreignKeys.filter(({ parent }) => isReplayed(parent))) {
      const parent = key.parent.model!;
      const columns = parent.key.flatMap((column) => key.columns[key.referenced.indexOf(column)] ?? []);
      if (columns.length < parent.key.length) continue;
      const targets = staying
        .filter((row) => isComplete(row, columns))
        .map((row) => columns.map(({ name }) => row[name]));
      found.push([parent, [...(await absentTargets(db, { ...key, referenced: parent.key }, targets))]]);
    }
    for (const key of replay.overwrite ? table.uniqueKeys : []) {
      if (key !== table.model!.key) await holders(table, key, staying);
    }
    for (const key of table.referrers.filter(({ child }) => isReplayed(child))) {
      await holders(key.child, key.columns, leaving, key.referenced);
    }
    if (!replay.overwrite) continue;
    const undeclared = replay.undeclared.get(table) ?? {
      keys: await undeclaredKeys(db, runtime.catalog, table),
      indexes: (await uniqueIndexesOf(db, table)).filter(
        ({ columns }) => !table.uniqueKeys.some((key) => key.every((column) => columns.includes(column))),
      ),
    };
    replay.undeclared.set(table, undeclared);
    for (const index of undeclared.indexes) {
      const model = table.model!;
      found.push([model, (await holdersIn(db, table, index, staying)).map((row) => model.idOf(row))]);
    }
    for (const key of undeclared.keys) {
      if (!key.child || !key.isReadable || !isReplayed(key.child)) continue;
      const model = key.child.model!;
      found.push([model, (await referringRows(db, key, leaving, "")).map((row) => model.idOf(row))]);
    }
  }
  return found;
}
