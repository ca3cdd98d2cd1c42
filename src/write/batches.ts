import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import type { State } from "../../entities/state";
import { checkCount, checkOptionNames, invalidOption } from "../base/options-check";
import { PAGE_SIZE } from "../base/sql/pages";
import { ALL_ROWS, raw, type Sql, sql } from "../base/sql/sql";
import { type CallScope, reading } from "../capture/entry/scope";
import { after } from "../capture/record/selection";
import { columnList } from "../dialects/shared/tuples";
import type { Model } from "../model/model";
import { readRows } from "../store/table-rows";

export interface Progress {
  entityType: string;
  done: number;
  /** As counted at the start. */
  total: number;
}

/** For work that goes through a table a batch at a time, each batch in a transaction of its own. */
export interface BatchOptions {
  /** Default: 500. */
  batchSize?: number;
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
}

/** The keys of a model's rows. */
export function rowKeys({ table, key }: Model): KeyPager<State> {
  const { primary } = table;
  const columns = [...new Set([...primary, ...key])];
  return {
    count: (scope) => totalOf(scope, sql`SELECT COUNT(*) AS total FROM ${table.sql}`),
    next(scope, last, size) {
      const suffix = sql` ORDER BY ${columnList(primary)} LIMIT ${raw(String(size))}`;
      return reading(scope, (db) => readRows(db, table, after(primary, last), { columns, suffix }), "master");
    },
  };
}

/** The `entityId` of each record of a model that has versions, deleted ones too. */
export function recordIds({ store, entityType }: Model): KeyPager<string> {
  const versions = sql`FROM ${store.sql} WHERE entity_type = ${entityType} AND version > 0`;
  return {
    count: (scope) => totalOf(scope, sql`SELECT COUNT(DISTINCT entity_id) AS total ${versions}`),
    async next(scope, last, size) {
      const query = sql`SELECT entity_id ${versions} AND ${last === undefined ? ALL_ROWS : sql`entity_id > ${last}`}
        GROUP BY entity_id ORDER BY entity_id LIMIT ${raw(String(size))}`;
      const rows = await reading(scope, (db) => db.rows<{ entity_id: string }>(query), "master");
      return rows.map((row) => row.entity_id);
    },
  };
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
      const batch = await pager.next(scope, last, batchSize);
      if (batch.length === 0) return;
      // A driver that answers at once would otherwise keep timers, signals and requests waiting until the end.
      await yieldToEventLoop();
      signal?.throwIfAborted();
      yield batch;
      last = batch.at(-1);
      this.#done += batch.length;
      await onProgress?.({ entityType, done: this.#done, total: Math.max(this.#done, total) });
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
