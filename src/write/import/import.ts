import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import { types } from "node:util";
import { VersioningError } from "../../base/errors";
import { checkChoice } from "../../base/options-check";
import { LOADED_CHARACTERS, PAGE_SIZE } from "../../base/sql/pages";
import type { CallScope } from "../../capture/entry/scope";
import type { Runtime } from "../../capture/runtime/runtime";
import { type BatchOptions, checkBatchOptions } from "../batches";
import { importBatch, type NewIds } from "./batch";
import { EntryReader, type ImportEntry } from "./entries";
import { type Incoming, isObject, type SkipReason, type Unplaced } from "./incoming";
import { badInput, type Located, objectsIn } from "./json-values";
import { type ImportTable, readLibrary } from "./libraries/read-library";
import { readLine } from "./lines";

/** Entries, lines of `export` as text or parsed, the bytes of a file that has either, or another library's table. */
export type ImportSource =
  Iterable<ImportEntry | string | object> | AsyncIterable<ImportEntry | string | object> | ImportTable;

/** The options of `import()`. */
export interface ImportOptions extends BatchOptions {
  /** Checks and counts, and writes nothing. */
  dryRun?: boolean;
}

/** What `import()` did. */
export interface ImportResult {
  /** How many it wrote or, in a dry run, would write. */
  imported: number;
  /** How many the history held already. */
  present: number;
  /** How many could not be placed. */
  skipped: number;
  /** Those by their reason, with where the first few are, such as `Line 7`. */
  reasons: { reason: SkipReason; count: number; examples: string[] }[];
}

const EXAMPLES = 5;

export async function importHistory(
  scope: CallScope,
  source: ImportSource,
  options: ImportOptions = {},
): Promise<ImportResult> {
  checkBatchOptions("import()", options, ["dryRun"]);
  checkChoice("import()", "dryRun", options.dryRun, [true, false]);
  const { batchSize = PAGE_SIZE, dryRun = false, onProgress, signal } = options;
  const result: ImportResult = { imported: 0, present: 0, skipped: 0, reasons: [] };
  const newIds: NewIds = new Map();
  signal?.throwIfAborted();
  const { items, total } = await open(scope, source);

  let [batch, size, done] = [[] as Incoming[], 0, 0];
  const flush = async (): Promise<void> => {
    await yieldToEventLoop();
    signal?.throwIfAborted();
    if (batch.length > 0) {
      const { imported, present, unplaced } = await importBatch(scope, batch, newIds, dryRun);
      result.imported += imported;
      result.present += present;
      for (const each of unplaced) skip(result, each);
    }
    [batch, size] = [[], 0];
    if (done === (done = result.imported + result.present + result.skipped)) return;
    await onProgress?.({ entityType: "versions", done, total: Math.max(done, total) });
  };
  for await (const item of items) {
    if ("reason" in item) skip(result, item);
    else {
      size += JSON.stringify([item.state, item.previous]).length;
      if (batch.push(item) >= batchSize || size >= LOADED_CHARACTERS) await flush();
    }
  }
  await flush();
  return result;
}

function skip(result: ImportResult, { place, reason, count = 1 }: Unplaced): void {
  if (!result.reasons.some((each) => each.reason === reason)) result.reasons.push({ reason, count: 0, examples: [] });
  const tally = result.reasons.find((each) => each.reason === reason)!;
  result.skipped += count;
  tally.count += count;
  if (tally.examples.length < EXAMPLES) tally.examples.push(place);
}

/** `total` is 0 where it cannot be known beforehand. */
async function open(
  scope: CallScope,
  source: unknown,
): Promise<{ items: AsyncIterable<Incoming | Unplaced>; total: number }> {
  if (typeof source === "object" && source !== null) {
    if (Symbol.iterator in source || Symbol.asyncIterator in source) {
      const given = (types.isUint8Array(source) ? [source] : source) as Iterable<unknown>;
      return { items: checked(scope.runtime, located(given)), total: Array.isArray(source) ? source.length : 0 };
    }
    if ("from" in source) return readLibrary(scope, source as ImportTable);
  }
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `import() takes an iterable of entries or lines, a stream such as createReadStream(path), or { from: … }.`,
  );
}

async function* located(source: Iterable<unknown> | AsyncIterable<unknown>): AsyncGenerator<Located> {
  const all = (async function* () {
    yield* source;
  })();
  let number = 0;
  for await (const value of all) {
    if (number === 0 && types.isUint8Array(value)) {
      yield* objectsIn(
        (async function* () {
          yield value;
          yield* all as AsyncGenerator<Uint8Array>;
        })(),
      );
      return;
    }
    number++;
    if (typeof value !== "string") yield { place: `Entry ${number}`, value };
    else if (value.trim()) yield { place: `Line ${number}`, value: value.trim() };
  }
}

async function* checked(runtime: Runtime, pieces: AsyncIterable<Located>): AsyncGenerator<Incoming> {
  const entries = new EntryReader(runtime);
  const read = ({ place, value: given }: Located): Incoming => {
    try {
      const value: unknown = typeof given === "string" ? JSON.parse(given) : given;
      if (isObject(value) && "entity" in value && !("entityType" in value)) return entries.read(place, value);
      if (isObject(value) && "entityType" in value) return readLine(runtime, place, value);
      throw badInput(place, `is neither a line of export, which has "entityType", nor an entry, which has "entity"`);
    } catch (cause) {
      if (!(cause instanceof VersioningError)) throw badInput(place, `cannot be read (${(cause as Error).message})`);
      if (cause.message.startsWith(place)) throw cause;
      throw new VersioningError(cause.code, `${place}: ${cause.message}`, { cause });
    }
  };
  for await (const piece of pieces) yield read(piece);
}
