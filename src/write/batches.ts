import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import type { State } from "../../entities/state";
import { checkCount, checkOptionNames, invalidOption } from "../base/options-check";
import type { Connection } from "../base/sql/connection";
import { PAGE_SIZE, pagesOf, pagesToLoad } from "../base/sql/pages";
import { ALL_ROWS, raw, type Sql, sql } from "../base/sql/sql";
import { type CallScope, reading } from "../capture/entry/scope";
import { after } from "../capture/record/selection";
import { columnList } from "../dialects/shared/tuples";
import type { Column } from "../model/column";
import { suitsColumns } from "../model/given-key";
import type { Model } from "../model/model";
import { lastVersionSizes } from "../read/as-of/in-force";
import type { Point } from "../read/history/when";
import { rowSizes } from "../store/sizes";
import { readRows } from "../store/table-rows";
import { rowOfTenant, versionOfTenant } from "../store/tenant-scope";

/** How far a call that works in batches has come. */
export interface Progress {
  /** The name in history of the entity that is being worked on. */
  entityType: string;
  /** How much of `total` is done. */
  done: number;
  /** As counted at the start. */
  total: number;
}

/** For work that goes through a table a batch at a time, each batch in a transaction of its own. */
export interface BatchOptions {
  /** Default: 500. A batch of large rows is smaller. */
  batchSize?: number;
  /** Called and awaited after each batch. */
  onProgress?: (progress: Progress) => unknown;
  /** Stops the work after the batch that is under way. Running it again goes on with what is left. */
  signal?: AbortSignal;
}

export function checkBatchOptions(call: string, options: BatchOptions, others: readonly string[] = []): void {
  checkOptionNames(call, options, ["batchSize", "onProgress", "signal", ...others]);
  checkCount(call, "batchSize", options.batchSize, 1);
  if (options.onProgress !== undefined && typeof options.onProgress !== "function") {
    throw invalidOption(call, `"onProgress" must be a function`);
  }
  if (options.signal !== undefined && typeof options.signal?.throwIfAborted !== "function") {
    throw invalidOption(call, `"signal" must be an AbortSignal`);
  }
}

/** Things that can be read in order, each batch starting after the last one of the batch before. */
export interface KeyPager<T> {
  /** For the `total` of `onProgress`. */
  count?(scope: CallScope): Promise<number>;
  /** An empty batch ends the work. */
  next(scope: CallScope, last: T | undefined, size: number): Promise<T[]>;
  /** How many characters the work loads for each. A batch that would not fit in memory is split. */
  sizes?(scope: CallScope, batch: T[]): Promise<number[]>;
}

/** What is loaded of each record: its last version up to `point`, and these `columns` of its row. */
export interface Loaded {
  point?: Point;
  /** Default: those that capture tracks. */
  columns?: readonly Column[];
}

/** The keys of a model's rows. */
export function rowKeys(model: Model, loaded?: Loaded): KeyPager<State> {
  const { table, key } = model;
  const { primary } = table;
  const columns = [...new Set([...primary, ...key])];
  return {
    count: (scope) =>
      totalOf(scope, sql`SELECT COUNT(*) AS total FROM ${table.sql} WHERE ${rowOfTenant(table, scope.tenant)}`),
    next(scope, last, size) {
      const suffix = sql` ORDER BY ${columnList(primary)} LIMIT ${raw(String(size))}`;
      const where = sql`(${after(primary, last)}) AND ${rowOfTenant(table, scope.tenant)}`;
      return reading(scope, (db) => readRows(db, table, where, { columns, suffix }), "master");
    },
    sizes: (scope, keys) =>
      recordSizes(
        scope,
        model,
        keys.map((each) => model.idOf(each)),
        loaded,
      ),
  };
}

/** The `entityId` of each record of a model that has versions, or some that meet `condition`. Deleted ones too. */
export function recordIds(model: Model, loaded?: Loaded, condition = raw("version > 0")): KeyPager<string> {
  const { store, entityType } = model;
  const versions = ({ tenant }: CallScope): Sql =>
    sql`FROM ${store.sql} v WHERE entity_type = ${entityType} AND ${condition} AND ${versionOfTenant(tenant)}`;
  return {
    count: (scope) => totalOf(scope, sql`SELECT COUNT(DISTINCT entity_id) AS total ${versions(scope)}`),
    async next(scope, last, size) {
      const query = sql`SELECT entity_id ${versions(scope)} AND ${last === undefined ? ALL_ROWS : sql`entity_id > ${last}`}
        GROUP BY entity_id ORDER BY entity_id LIMIT ${raw(String(size))}`;
      const rows = await reading(scope, (db) => db.rows<{ entity_id: string }>(query), "master");
      return rows.map((row) => row.entity_id);
    },
    sizes: (scope, entityIds) => recordSizes(scope, model, entityIds, loaded),
  };
}

function recordSizes(scope: CallScope, model: Model, entityIds: string[], loaded: Loaded = {}): Promise<number[]> {
  const { table, key } = model;
  const measure = async (db: Connection): Promise<number[]> => {
    const sizes: number[] = [];
    for (const page of pagesOf(entityIds)) {
      // History may have keys from before their column got another type.
      const keys = page.map((id) => model.rowOfId(id)).filter((each) => suitsColumns(key, each));
      const rows = await rowSizes(db, table, keys, key, loaded.columns ?? table.tracked);
      const versions = await lastVersionSizes(db, scope.runtime, model, page, loaded.point);
      sizes.push(...page.map((id) => (rows.get(id) ?? 0) + (versions.get(id) ?? 0)));
    }
    return sizes;
  };
  return reading(scope, measure, "master");
}

/** Runs a query that gives one number as `total`. */
export async function totalOf(scope: CallScope, query: Sql): Promise<number> {
  const [{ total }] = await reading(scope, (db) => db.rows<{ total: number | string }>(query), "master");
  return Number(total);
}

/** The batch loop of all long work on an entity. Progress is counted over all the `planned` passes. */
export class Walk {
  #done = 0;
  #total: number | undefined;

  constructor(
    private readonly scope: CallScope,
    private readonly entityType: string,
    private readonly options: BatchOptions,
    private readonly planned: readonly KeyPager<unknown>[],
  ) {}

  /** Hands out no batch once the signal is aborted, and reports progress when the caller is done with each. */
  async *over<T>(pager: KeyPager<T>): AsyncGenerator<T[]> {
    const { scope, entityType } = this;
    const { batchSize = PAGE_SIZE, onProgress, signal } = this.options;
    signal?.throwIfAborted();
    const total = (this.#total ??= onProgress ? await this.#count() : 0);
    for (let last: T | undefined; ;) {
      const found = await pager.next(scope, last, batchSize);
      if (found.length === 0) return;
      const sizes = found.length > 1 ? await pager.sizes?.(scope, found) : undefined;
      for (const batch of pagesToLoad(found, sizes ?? [])) {
        // A driver that answers at once would otherwise keep timers, signals and requests waiting until the end.
        await yieldToEventLoop();
        signal?.throwIfAborted();
        yield batch;
        this.#done += batch.length;
        await onProgress?.({ entityType, done: this.#done, total: Math.max(this.#done, total) });
      }
      last = found.at(-1);
    }
  }

  async #count(): Promise<number> {
    const counts = new Map<KeyPager<unknown>, number>();
    for (const pager of new Set(this.planned)) counts.set(pager, (await pager.count?.(this.scope)) ?? 0);
    return this.planned.reduce((sum, pager) => sum + counts.get(pager)!, 0);
  }
}

/** A `Walk` of one pass. */
export function batchesOf<T>(
  scope: CallScope,
  { entityType }: Pick<Model, "entityType">,
  options: BatchOptions,
  pager: KeyPager<T>,
): AsyncGenerator<T[]> {
  return new Walk(scope, entityType, options, [pager]).over(pager);
}
