import { setImmediate as nextTurn } from "node:timers/promises";
import type { State } from "../../entities/state";
import { checkCount, checkOptionNames, invalidOption } from "../base/options-check";
import type { Connection } from "../base/sql/connection";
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
  /** Gives their number as `total`. */
  counting: Sql;
  next(db: Connection, last: T | undefined, size: Sql): Promise<T[]>;
}

/** The keys of a model's rows. */
export function rowKeys({ table, key }: Model): KeyPager<State> {
  const { primary } = table;
  const columns = [...new Set([...primary, ...key])];
  return {
    counting: sql`SELECT COUNT(*) AS total FROM ${table.sql}`,
    next: (db, last, size) =>
      readRows(db, table, after(primary, last), {
        columns,
        suffix: sql` ORDER BY ${columnList(primary)} LIMIT ${size}`,
      }),
  };
}

/** The `entityId` of each record of a model that has versions. */
export function recordIds({ store, entityType }: Model): KeyPager<string> {
  const versions = sql`FROM ${store.sql} WHERE entity_type = ${entityType} AND version > 0`;
  return {
    counting: sql`SELECT COUNT(DISTINCT entity_id) AS total ${versions}`,
    async next(db, last, size) {
      const rows = await db.rows<{ entity_id: string }>(sql`
        SELECT entity_id ${versions} AND ${last === undefined ? ALL_ROWS : sql`entity_id > ${last}`}
        GROUP BY entity_id ORDER BY entity_id LIMIT ${size}`);
      return rows.map((row) => row.entity_id);
    },
  };
}

/** The work on one entity. Its progress is counted over all of the `planned` courses. */
export class Walk {
  #done = 0;
  #total: number | undefined;

  constructor(
    private readonly scope: CallScope,
    private readonly entityType: string,
    private readonly options: BatchOptions,
    private readonly planned: readonly KeyPager<unknown>[],
  ) {}

  /** A batch at a time, reporting progress as each is done with. */
  async *over<T>(pager: KeyPager<T>): AsyncGenerator<T[]> {
    const { scope, entityType } = this;
    const { batchSize = PAGE_SIZE, onProgress, signal } = this.options;
    signal?.throwIfAborted();
    const total = (this.#total ??= onProgress ? await this.#count() : 0);
    for (let last: T | undefined; ;) {
      const batch = await reading(scope, (db) => pager.next(db, last, raw(String(batchSize))), "master");
      if (batch.length === 0) return;
      signal?.throwIfAborted();
      yield batch;
      last = batch.at(-1);
      this.#done += batch.length;
      await onProgress?.({ entityType, done: this.#done, total: Math.max(this.#done, total) });
      // A driver that answers at once would otherwise keep timers, signals and requests waiting until the end.
      await nextTurn();
    }
  }

  async #count(): Promise<number> {
    const counts = new Map<KeyPager<unknown>, number>();
    for (const pager of new Set(this.planned)) {
      const [{ total }] = await reading(this.scope, (db) => db.rows<Progress>(pager.counting), "master");
      counts.set(pager, Number(total));
    }
    return this.planned.reduce((sum, pager) => sum + counts.get(pager)!, 0);
  }
}

/** A walk over one course. */
export function batchesOf<T>(
  scope: CallScope,
  model: Model,
  options: BatchOptions,
  pager: KeyPager<T>,
): AsyncGenerator<T[]> {
  return new Walk(scope, model.entityType, options, [pager]).over(pager);
}
