import { types } from "node:util";
import type { QueryResult } from "typeorm";
import { VersioningError } from "../../base/errors";
import type { Connection } from "../../base/sql/connection";
import { join, raw, type Sql, sql } from "../../base/sql/sql";

/** In bytes. Twice this, as escaping may make it, fits the smallest packet that a server accepts by default. */
const PIECE = 2 ** 20;

type Send = Connection["query"];

/**
 * The server closes the connection on a statement beyond `max_allowed_packet`, and a version, with its state and its
 * previous values, is larger than the write that it records. So the long values of such a statement go ahead of it in
 * pieces, and only each value has to fit.
 */
export function sendInPieces(statement: Sql, send: Send): Promise<QueryResult> {
  const values = statement.parameters().map(({ value }) => value);
  const size = values.reduce<number>((sum, value) => sum + sizeOf(value), 0);
  return size <= PIECE ? send(statement) : sendLong(statement, values, size, send);
}

async function sendLong(statement: Sql, values: readonly unknown[], size: number, send: Send): Promise<QueryResult> {
  const [{ packet }] = (await send(sql`SELECT @@max_allowed_packet AS packet`)).records as { packet: string }[];
  const limit = Number(packet);
  if (2 * size + PIECE < limit) return send(statement);

  const long = [...new Set(values)].filter((value) => sizeOf(value) > PIECE) as (string | Uint8Array)[];
  const tooLong = long.find((value) => sizeOf(value) > limit);
  if (tooLong) {
    throw new VersioningError(
      "LIMIT_EXCEEDED",
      `Cannot write a value of ${sizeOf(tooLong)} bytes: the server's max_allowed_packet is ${limit}. Raise that.`,
    );
  }
  if (long.length === 0) return send(statement);

  const variables = long.map((_, index) => raw(`@versioning_long_${index}`));
  const references = new Map<unknown, Sql>();
  for (const [index, value] of long.entries()) {
    const [variable, bytes] = [variables[index], Buffer.from(value)];
    for (let start = 0; start < bytes.length; start += PIECE) {
      const piece = bytes.subarray(start, start + PIECE);
      await send(start === 0 ? sql`SET ${variable} = ${piece}` : sql`SET ${variable} = CONCAT(${variable}, ${piece})`);
    }
    references.set(value, typeof value === "string" ? sql`CONVERT(${variable} USING utf8mb4)` : variable);
  }
  const result = await send(statement.replacing((parameter) => references.get(parameter.value) ?? parameter));
  await send(sql`SET ${join(variables.map((variable) => sql`${variable} = NULL`))}`);
  return result;
}

function sizeOf(value: unknown): number {
  return typeof value === "string" || types.isUint8Array(value) ? Buffer.byteLength(value) : 0;
}
