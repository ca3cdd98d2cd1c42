import type { IncomingMessage, ServerResponse } from "node:http";
import { withinStack } from "../../base/nesting";
import type { RequestedRecord, Visit } from "./visit";

const HEADERS = {
  "Content-Type": "application/json; charset=utf-8",
  "Content-Security-Policy": "default-src 'none'; frame-ancestors 'none'",
  "Cache-Control": "no-store",
  "X-Content-Type-Options": "nosniff",
};

/** By `format=json`, or by an `Accept` header that names JSON and not HTML. */
export function wantsJson({ headers: { accept = "" } }: IncomingMessage, query: URLSearchParams): boolean {
  if (query.has("format")) return query.get("format") === "json";
  return /\bapplication\/json\b/i.test(accept) && !/\btext\/html\b/i.test(accept);
}

export function sendJson(response: ServerResponse, status: number, value: object): void {
  const text = withinStack("send a value", () => JSON.stringify(value));
  response.writeHead(status, { ...HEADERS, "Content-Length": Buffer.byteLength(text) }).end(text);
}

/** The record that a page is about, as its latest version has it. */
export function recordJson({ narrator }: Visit, { latest, earlier, isDeleted }: RequestedRecord): object {
  return { ...narrator.describe(latest).record, latest: latest.version, deleted: isDeleted, earlier: Boolean(earlier) };
}
