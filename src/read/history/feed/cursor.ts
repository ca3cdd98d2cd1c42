import { deflateSync, inflateSync } from "node:zlib";
import { invalidOption } from "../../../base/options-check";
import { type IdRange, MAX_ID, type Writers } from "../../../model/feed-dialect";

/** How far the feed has read one version table. */
export interface Position {
  /** All versions up to this id have been given, except those in `gaps`. */
  last: bigint;
  /** The end of the changeset id of the row `last`, by which a table that was restored or replaced is noticed. */
  witness: string;
  /** The latest time of a row that was passed. It serves where the row `last` is gone. */
  newest: string;
  /** In order. They have rows that were not given yet, or may get some. */
  gaps: readonly IdRange[];
  writers: Writers;
}

export interface Cursor {
  tenant: string | null;
  /** By the table's name. The first is read first. */
  positions: Map<string, Position>;
}

export const START: Position = { last: 0n, witness: "", newest: "", gaps: [], writers: { above: 0n, known: [] } };

const PREFIX = "f1.";
const MOST_BYTES = 10_000_000;

export function writeCursor({ tenant, positions }: Cursor): string {
  const tables = [...positions].map(([table, { last, witness, newest, gaps, writers }]) => {
    // As distances, which are short and repeat.
    const steps = gaps.flat().map((id, at, ids) => id - (ids[at - 1] ?? 0n));
    const known = writers.known.map(({ name, above, idle }) => [name, above, ...(idle ? [idle.since, idle.upTo] : [])]);
    return [table, last, witness, newest, steps, writers.above, known];
  });
  const json = JSON.stringify([tenant, ...tables], (_, value: unknown) =>
    typeof value === "bigint" ? String(value) : value,
  );
  // This format ends in a checksum, so a cursor that was cut or mistyped is refused.
  return PREFIX + deflateSync(json).toString("base64url");
}

export function readCursor(given: unknown): Cursor {
  try {
    const packed = Buffer.from(text(given).slice(PREFIX.length), "base64url");
    const { buffer, engine } = inflateSync(packed, { maxOutputLength: MOST_BYTES, info: true }) as unknown as {
      buffer: Buffer;
      engine: { bytesWritten: number };
    };
    check(given === PREFIX + packed.toString("base64url") && engine.bytesWritten === packed.length);
    const [tenant, ...tables] = list(JSON.parse(buffer.toString()));
    return { tenant: tenant === null ? null : text(tenant), positions: new Map(tables.map(readPosition)) };
  } catch {
    throw invalidOption("feed()", `"cursor" must be one that an earlier page gave, whole and unchanged`);
  }
}

function readPosition(stored: unknown): [string, Position] {
  const [table, last, witness, newest, steps, above, writers] = list(stored);
  const distances = list(steps);
  const gaps: IdRange[] = [];
  for (let at = 0, end = 0n; at < distances.length; at += 2) {
    const first = end + id(distances[at]);
    check(first > end);
    end = first + id(distances[at + 1]);
    check(end < id(last));
    gaps.push([first, end]);
  }
  const known = list(writers).map((writer) => {
    const [name, own, since, upTo] = list(writer);
    const idle = since === undefined ? undefined : { since: text(since), upTo: id(upTo) };
    return { name: text(name), above: id(own), idle };
  });
  return [
    text(table),
    { last: id(last), witness: text(witness), newest: text(newest), gaps, writers: { above: id(above), known } },
  ];
}

function id(value: unknown): bigint {
  check(/^\d{1,19}$/.test(text(value)) && BigInt(text(value)) < MAX_ID);
  return BigInt(text(value));
}

function text(value: unknown): string {
  check(typeof value === "string");
  return value;
}

function list(value: unknown): unknown[] {
  check(Array.isArray(value));
  return value;
}

function check(holds: boolean): asserts holds {
  if (!holds) throw new TypeError("Malformed cursor");
}
