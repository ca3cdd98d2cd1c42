import type { Connection } from "../../../base/sql/connection";
import { raw, sql } from "../../../base/sql/sql";
import type { Cluster } from "../../../model/environment";
import { usesTriggers } from "../../../model/model";
import type { Table } from "../../../model/table";
import type { VersionStore } from "../../../model/version-store";
import { commitTableOf, joinCommit } from "./commits";

/** Where Citus keeps a table. The tables of one distributed schema have the same `group`. */
interface Placement {
  kind: "coordinator" | "schema" | "reference" | "sharded";
  group: number;
  /** That a sharded table is distributed by. */
  column: string | null;
}

const ORDINARY: Placement = { kind: "coordinator", group: 0, column: null };
const DESCRIBED = {
  coordinator: "on the coordinator",
  schema: "in a distributed schema",
  reference: "a reference table",
  sharded: "sharded",
};

export const HAS_CITUS = "to_regclass('pg_catalog.pg_dist_partition') IS NOT NULL";

/** The condition that Citus manages a table. It gives each such table this trigger, so its own catalog need not exist. */
export function isOfCitus(oid: string): string {
  return `EXISTS (SELECT FROM pg_catalog.pg_trigger
    WHERE tgrelid = ${oid} AND tgfoid = to_regproc('pg_catalog.citus_truncate_trigger'))`;
}

/** For a database in which Citus manages at least one of these tables. */
export async function lookUpCluster(
  db: Connection,
  tables: readonly Table[],
  stores: readonly VersionStore[],
): Promise<Cluster> {
  const storeNames = stores.map((store) => store.sql.text);
  const names = [...tables.map((table) => table.sql.text), ...storeNames, ...stores.map(commitTableOf)];
  const [row] = await db.rows<{ found: string }>(sql`
    SELECT json_build_object(
      'isWorker', EXISTS (SELECT FROM pg_catalog.pg_dist_local_group WHERE groupid <> 0),
      'cachesIds', EXISTS (SELECT FROM pg_catalog.pg_sequence, unnest(${storeNames}::text[]) AS stores(name)
        WHERE seqcache > 1 AND seqrelid = CASE WHEN ${raw(isOfCitus("to_regclass(name)"))}
          THEN pg_get_serial_sequence(name, 'id')::regclass END),
      'placements', json_object_agg(name, json_build_object(
        'kind', CASE WHEN partmethod <> 'n' THEN 'sharded' WHEN repmodel = 't' THEN 'reference'
          WHEN colocationid <> 0 THEN 'schema' ELSE 'coordinator' END,
        'group', colocationid,
        'column', column_to_column_name(logicalrelid, partkey))))::text AS found
    FROM unnest(${names}::text[]) AS tables(name)
    JOIN pg_catalog.pg_dist_partition ON logicalrelid = to_regclass(name)`);
  const found = JSON.parse(row.found) as {
    isWorker: boolean;
    cachesIds: boolean;
    placements: Record<string, Placement> | null;
  };
  const placements = new Map(Object.entries(found.placements ?? {}));
  const placementOf = (table: Table | VersionStore): Placement => placements.get(table.sql.text) ?? ORDINARY;

  const sharded = stores.filter((store) => placementOf(store).kind === "sharded");
  const obstacles = [
    found.isWorker &&
      "this server is a worker, whose ids are not in order with the others'. Connect to the coordinator",
    found.cachesIds && "the sequence of the version table hands out ids in blocks. Give it CACHE 1",
    ...stores.map((store) => storeObstacle(store, placementOf(store), placements.has(commitTableOf(store)))),
    ...tables.map((table) => tableObstacle(table, placementOf)),
  ];
  return {
    obstacle: obstacles.find((each): each is string => Boolean(each)),
    sharded: new Set(sharded),
    join: sharded.length > 0 ? joinCommit(sharded[0]) : undefined,
  };
}

function storeObstacle(store: VersionStore, { kind, column }: Placement, hasCommitTable: boolean): string | undefined {
  const name = `the version table "${store.metadata.tablePath}"`;
  if (kind === "reference" || (kind === "sharded" && column !== "entity_id")) {
    const actual = kind === "reference" ? DESCRIBED.reference : `sharded by ${column}`;
    return `${name} is ${actual}. Undistribute it, set table.shards, and run createVersionTable()`;
  }
  if (kind !== "sharded" || hasCommitTable) return undefined;
  return `${name} was sharded by hand, so a version could commit without its row. Set table.shards, and run createVersionTable()`;
}

function tableObstacle(table: Table, placementOf: (table: Table | VersionStore) => Placement): string | undefined {
  const { kind, group } = placementOf(table);
  const name = `the table "${table.metadata.tablePath}"`;
  if (kind === "sharded" || kind === "reference") {
    return `${name} is ${DESCRIBED[kind]}, so the rows that a write changes cannot be locked. Undistribute it, or version nothing that it holds or cascades to`;
  }
  const { model } = table;
  if (!model) return undefined;
  const store = placementOf(model.store);
  if (usesTriggers(model) && (kind === "schema" || store !== ORDINARY)) {
    return `${model.entityName} has capture: "triggers", which cannot run on workers. Give it capture: "subscriber"`;
  }
  // Across two nodes Citus may commit one and then fail on the other.
  const commitsAsOne = kind === "schema" ? store.group === group : store.kind !== "schema";
  if (commitsAsOne) return undefined;
  return (
    `${name} is ${DESCRIBED[kind]}, and its version table "${model.store.metadata.tablePath}" is elsewhere, so one ` +
    `could commit without the other. Keep both in one schema`
  );
}
