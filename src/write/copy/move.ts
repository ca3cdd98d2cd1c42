import type { FindOptionsWhere, ObjectLiteral } from "typeorm";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { checkChoice, checkOptionNames } from "../../base/options-check";
import { type CallScope, transact, type WriteScope } from "../../capture/entry/scope";
import { loadEntity } from "../../read/history/live-record";
import { isEntityTarget } from "../../read/history/record";
import { batchesOf, type BatchOptions, checkBatchOptions, type Progress } from "../batches";
import { isSoftDeleted, LiveRows } from "../rows/live-rows";
import { passValues, type Remedy } from "../rows/obstacles";
import { removeRows } from "../rows/remove-rows";
import { type GraphRow, RowGraph } from "../rows/row-graph";
import { announceCopies } from "./announce-copies";
import { copiesOf, type Copy } from "./copies";
import { checkLeftBehind } from "./left-behind";
import { MoveListeners } from "./move-listeners";
import { MAPPING_OPTIONS, type MoveMapping, Route } from "./move-route";
import { MoveSelection } from "./move-selection";
import { markMoves } from "./move-trail";
import { NamedRecord } from "./named-record";
import { pastDeadlocks } from "./past-deadlocks";
import { prepareDecoding, type TableMatch } from "./table-match";
import { writeCopies } from "./write-copies";

/** The options of `move()`. */
export interface MoveOptions<Source = ObjectLiteral, Target = ObjectLiteral> extends MoveMapping<Source, Target> {
  /** Lets the database delete, by cascade, the children that do not move along. */
  cascade?: boolean;
  /** Runs TypeORM's listeners and subscribers: those of an insert for each new row, and of a removal for its source. */
  listeners?: boolean;
  /** The comment of the versions on both sides. */
  comment?: string;
}

/** The options of a `move()` of all rows that match a condition. */
export interface MoveManyOptions<Source = ObjectLiteral, Target = ObjectLiteral>
  extends MoveOptions<Source, Target>, BatchOptions {
  /** As in `find()`. `{}` stands for all rows. */
  where: FindOptionsWhere<Source> | FindOptionsWhere<Source>[];
  /** `false` commits each batch by itself. Default: one transaction for all. */
  atomic?: boolean;
}

const OPTIONS = [...MAPPING_OPTIONS, "cascade", "listeners", "comment"];

/** Moves one record, or the rows of an entity that match a `where`. */
export function move(scope: CallScope, source: unknown, target: unknown, options: MoveOptions = {}): Promise<unknown> {
  const isEntity = isEntityTarget(source);
  if (isEntity) checkBatchOptions("move()", options as BatchOptions, [...OPTIONS, "where", "atomic"]);
  else checkOptionNames("move()", options, OPTIONS);
  for (const name of ["cascade", "listeners"] as const) checkChoice("move()", name, options[name], [true, false]);
  checkChoice("move()", "softDeleted", options.softDeleted, ["skip", "keep", "clear"]);
  return isEntity
    ? moveMany(scope, source, target, options as MoveManyOptions)
    : moveOne(scope, source, target, options);
}

async function moveOne(
  scope: CallScope,
  source: unknown,
  target: unknown,
  options: MoveOptions,
): Promise<ObjectLiteral> {
  const { catalog } = scope.runtime;
  const record = await NamedRecord.of(scope, source, "move");
  const to = catalog.metadataOf(target);
  const route = new Route(catalog, record.metadata, to, options);
  const action = `move ${record.name} to ${to.name}`;
  const run = async (work: WriteScope): Promise<ObjectLiteral> => {
    const row = await record.read(locking(work), action);
    if (isSoftDeleted(record.table, row) && !includesDeleted(options)) {
      const problem = `Cannot ${action}: it is soft-deleted. Pass softDeleted: "keep" or "clear".`;
      throw new VersioningError("RECORD_NOT_FOUND", problem);
    }
    const [{ table, row: moved }] = await moveRows(work, route, [row], options, action);
    return (await loadEntity(work, table, moved))!;
  };
  return pastDeadlocks(scope, () => transact(scope, run, options));
}

async function moveMany(
  scope: CallScope,
  source: unknown,
  target: unknown,
  options: MoveManyOptions,
): Promise<{ moved: number }> {
  const { atomic = true, batchSize, onProgress, signal, where } = options;
  checkChoice("move()", "atomic", atomic, [true, false]);
  const { catalog } = scope.runtime;
  const [from, to] = [catalog.metadataOf(source), catalog.metadataOf(target)];
  const route = new Route(catalog, from, to, options);
  const selection = new MoveSelection(scope, from, route.from, where, includesDeleted(options));
  const { entityType } = route.from;

  const moveBatch = async (work: WriteScope, keys: State[]): Promise<number> => {
    const rows = await selection.lock(work, locking(work), keys);
    if (rows.length === 0) return 0;
    await moveRows(work, route, rows, options, `move ${from.name} to ${to.name}`);
    // Within one transaction too, a batch's versions are written before the next batch is read.
    await work.operation.flush();
    return rows.length;
  };
  const inTransaction = <T>(within: CallScope, run: (work: WriteScope) => Promise<T>): Promise<T> =>
    pastDeadlocks(within, () => transact(within, run, options));
  const run = async (within: CallScope): Promise<{ moved: number }> => {
    let moved = 0;
    // A batch may take along rows of later ones, so progress is counted in rows that moved.
    const report = ({ total }: Progress) => onProgress!({ entityType, done: moved, total: Math.max(moved, total) });
    const batches = { batchSize, signal, onProgress: onProgress && report };
    for await (const keys of batchesOf(within, { entityType }, batches, selection)) {
      moved += await inTransaction(within, (work) => moveBatch(work, keys));
    }
    // An abort during the last batch still rolls back an atomic move.
    signal?.throwIfAborted();
    return { moved };
  };
  return atomic ? inTransaction(scope, run) : run(scope);
}

/** Moves locked rows with their children. Returns the copies of the records, those of `roots` first. */
async function moveRows(
  work: WriteScope,
  route: Route,
  roots: State[],
  options: MoveOptions,
  action: string,
): Promise<Copy[]> {
  const { db, operation, runtime } = work;
  const rows = locking(work);
  const graph = new RowGraph();
  for (const row of roots) graph.add(route.from, { row }, route);
  await graph.follow(async (step, parents) => (await rows.along(step, parents)).map((row) => ({ row })));
  graph.addJunctionRows(runtime.catalog);
  graph.connect();
  await prepareDecoding(db, graph.rows);

  const copies = copiesOf(graph, matchOf);
  const records = copies.filter(({ link }) => !link);
  for (const copy of records) await routeOf(copy.source).adapt(copy);
  const listeners = new MoveListeners(work, options.listeners ? records : []);
  await listeners.aroundInsert(() =>
    writeCopies({ writer: operation, action, remedy, supplying: "Move that record first" }, copies),
  );
  const targets = [...new Set(copies.map(({ table }) => table))];
  await listeners.aroundRemove(async () => {
    await checkLeftBehind(work, graph, { cascade: options.cascade ?? false, targets, action });
    await removeRows(operation, graph.rows, action);
  });
  await markMoves(work, records);
  announceCopies(runtime, operation.transaction, "moved", records);
  return records;
}

function routeOf({ plans }: GraphRow): Route {
  return plans[0] as Route;
}

function matchOf(node: GraphRow): TableMatch | undefined {
  const { link, references } = node;
  if (!link) return routeOf(node).match;
  return routeOf(references.find(({ columns }) => columns === link.owner.columns)!.to).match.junction(link);
}

/** This lock also keeps out new children, which the deletion would take with it. */
function locking({ db, runtime }: WriteScope): LiveRows {
  return new LiveRows(db, runtime.catalog, runtime.dialect.lock("keys"));
}

function includesDeleted({ softDeleted = "skip" }: MoveOptions): boolean {
  return softDeleted !== "skip";
}

function remedy({ depth }: Copy): Remedy {
  return depth === 0 ? passValues : (fields) => `${passValues(fields)} for that relation in "children"`;
}
