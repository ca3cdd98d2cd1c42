import type { DataSource, DeepPartial, EntityManager, ObjectLiteral } from "typeorm";
import type { CloneableOptions, CloneHook } from "../../../decorators/cloneable";
import { VersioningError } from "../../base/errors";
import { checkChoice } from "../../base/options-check";
import type { Connection } from "../../base/sql/connection";
import { type CallScope, reading } from "../../capture/entry/scope";
import type { Catalog } from "../../model/catalog";
import { valuesToRow } from "../../model/dehydrate";
import { classOf } from "../../model/hydrate";
import { loadEntity } from "../../read/history/live-record";
import { seenBy } from "../../store/tenant-scope";
import { isSoftDeleted, LiveRows } from "../rows/live-rows";
import { passValues, type Remedy } from "../rows/obstacles";
import { Planner } from "../../model/relation-plan";
import { type GraphRow, isComplete, RowGraph } from "../rows/row-graph";
import { nullableOf } from "../rows/write-order";
import { Across } from "./across";
import { announceCopies } from "./announce-copies";
import { copyFiles } from "./clone-files";
import { runAfter, runBefore, sourceEntity } from "./clone-hooks";
import { cloneRules } from "./clone-rules";
import { copiesOf, type Copy, type Counterpart, sameTable } from "./copies";
import { checkCloneable, declaredRelations } from "./declarations";
import { destinationOf, type TargetTransaction } from "./destination";
import { NamedRecord } from "./named-record";
import { prepareDecoding } from "./table-match";
import { writeCopies } from "./write-copies";

/** The options of `clone()`. */
export interface CloneOptions<T = ObjectLiteral> extends Omit<CloneableOptions<T>, "beforeClone" | "afterClone"> {
  /** Written over the copy of the record itself. A key that is not generated must be among them. */
  values?: DeepPartial<T>;
  /** Called for the record and for each child, before anything is written. */
  beforeClone?: CloneHook;
  /** Called for the record and for each child, when all are written. */
  afterClone?: CloneHook;
  /** Copy soft-deleted children too, with their mark. */
  withDeleted?: boolean;
  /** Another DataSource, of any supported kind, or a manager of one. */
  into?: DataSource | EntityManager;
  /** `"unlink"` leaves out the links and nullable references whose targets are missing. Default: `"fail"`. */
  onMissing?: "fail" | "unlink";
  /** The comment of the copies' versions. */
  comment?: string;
}

/** Copies a record with its children, all or nothing. */
export async function clone(scope: CallScope, record: unknown, options: CloneOptions = {}): Promise<ObjectLiteral> {
  checkCloneable("clone()", options, ["values", "withDeleted", "into", "onMissing", "comment"]);
  checkChoice("clone()", "withDeleted", options.withDeleted, [true, false]);
  checkChoice("clone()", "onMissing", options.onMissing, ["fail", "unlink"]);
  const { runtime } = scope;
  const { catalog } = runtime;
  const root = await NamedRecord.of(scope, record, "clone");
  const action = `clone ${root.name}`;
  const destination = destinationOf(scope, options.into);
  const across = destination.dataSource === runtime.dataSource ? undefined : new Across(catalog, destination, action);
  const rulesOf = cloneRules(catalog, options);
  const counterpartOf = (node: GraphRow): Counterpart | undefined =>
    across ? across.counterpart(node, node.link ? [] : rulesOf(node).exempt) : sameTable(node.table);

  const write = async (transaction: TargetTransaction, graph: RowGraph): Promise<ObjectLiteral> => {
    const { writer, manager } = transaction;
    const copies = copiesOf(graph, counterpartOf);
    const records = copies.filter(({ link }) => !link);
    const [first] = records;
    for (const copy of records) {
      copy.startAfresh();
      const { exempt } = rulesOf(copy.source);
      const into = exempt.length > 0 ? counterpartOf(copy.source) : undefined;
      for (const { link, columns } of exempt) {
        const places = link ? [into!.link(link)] : columns.map((column) => into!.column(column));
        for (const place of places) if (place) copy.set({ [place.name]: undefined });
      }
    }
    first.set(valuesToRow(first.table, destination.catalog.fieldsOf(first.table), options.values ?? {}));
    await runBefore(catalog, transaction, records, ({ source }) => rulesOf(source).before);
    for (const copy of across ? [] : records) {
      copy.dropUnchangedKeys();
      releaseOneToOnes(copy, action);
    }
    for (const copy of records) {
      for (const [{ path, columns }, copier] of rulesOf(copy.source).files) {
        const column = columns[0] && counterpartOf(copy.source)!.column(columns[0]);
        if (copier && column)
          await copyFiles(transaction, copy, column, copier, { source: sourceEntity(catalog, copy), field: path });
      }
    }

    const supplying = across ? `Clone that record first, pass onMissing: "unlink"` : "Create that record first";
    await writeCopies({ writer, action, remedy, supplying, unlinkMissing: options.onMissing === "unlink" }, copies);
    announceCopies(runtime, transaction, "cloned", records);
    await runAfter(catalog, transaction, records, ({ source }) => rulesOf(source).after);
    return (await loadEntity({ runtime, manager, tenant: destination.tenant }, first.table, first.row))!;
  };

  const read = (db: Connection): Promise<RowGraph> =>
    readGraph(seenBy(db, scope.tenant), catalog, root, options, action);
  // Another DataSource's transaction starts only when the source has been read, so that neither waits for the other.
  const graph = across && (await reading(scope, read, "master"));
  return destination.transact(
    async (transaction) => write(transaction, graph ?? (await read(transaction.writer.db))),
    options,
  );
}

async function readGraph(
  db: Connection,
  catalog: Catalog,
  root: NamedRecord,
  { relations, withDeleted }: CloneOptions,
  action: string,
): Promise<RowGraph> {
  const rows = new LiveRows(db, catalog);
  const row = await root.read(rows, action);
  const metadata = relations === undefined ? classOf(root.table, row) : root.metadata;
  const graph = new RowGraph();
  graph.add(root.table, { row }, new Planner(catalog, declaredRelations).plan(metadata, relations));
  await graph.follow(async (step, parents) =>
    (await rows.along(step, parents)).flatMap((each) =>
      withDeleted || !isSoftDeleted(step.table, each) ? [{ row: each }] : [],
    ),
  );
  graph.addJunctionRows(catalog);
  graph.connect();
  await prepareDecoding(db, graph.rows);
  return graph;
}

/** The other side of a one-to-one that was not copied stays with the original, since it cannot have two. */
function releaseOneToOnes(copy: Copy, action: string): void {
  const { table, row, given } = copy;
  for (const key of table.foreignKeys) {
    const { relation, columns } = key;
    if (!relation?.isOneToOne || !isComplete(row, columns) || copy.rewires(columns)) continue;
    if (columns.some(({ name }) => given.has(name))) continue;
    for (const { name } of nullableOf(key)) row[name] = null;
    if (nullableOf(key).length > 0) continue;
    throw new VersioningError(
      "MISSING_VALUE",
      `Cannot ${action}: each ${table.entityName} needs a ${relation.propertyPath} of its own. Add that to ` +
        `"relations", or ${remedy(copy)(relation.propertyPath)}.`,
    );
  }
}

function remedy({ depth }: Copy): Remedy {
  return depth === 0 ? passValues : (fields) => `set ${fields} on the copy in beforeClone`;
}
