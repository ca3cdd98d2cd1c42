import { MAX_NAME_LENGTH } from "../../entities/version-schema";
import { VersioningError } from "./errors";
import { invalidOption } from "./options-check";

/** Of a comment, and of metadata as JSON. */
export const MAX_ANNOTATION_LENGTH = 1_000_000;

/** What a user can say about a version. */
export interface Annotations {
  /** Why the change is made. Default: the context's. */
  comment?: string | null;
  /** JSON to store with it, beside the context's. */
  metadata?: Record<string, unknown> | null;
  /** A name of up to 128 characters. Default: the context's. */
  label?: string | null;
}

// PostgreSQL holds neither the NUL character nor half of a surrogate pair.
export const UNSTORABLE = /(?<!\\)(\\\\)*\\u(0000|d[89a-f][\da-f]{2})/;

export function checkAnnotations(call: string, { comment, metadata, label }: Annotations): void {
  checkText(call, "comment", comment, MAX_ANNOTATION_LENGTH);
  checkText(call, "label", label, MAX_NAME_LENGTH);
  if (metadata === undefined || metadata === null) return;
  if (typeof metadata !== "object" || Array.isArray(metadata))
    throw invalidOption(call, `"metadata" must be an object`);
  let json: string;
  try {
    json = JSON.stringify(metadata);
  } catch (error) {
    throw invalidOption(call, `"metadata" cannot be written as JSON (${(error as Error).message})`);
  }
  checkStorable(call, "metadata", json, json.length, MAX_ANNOTATION_LENGTH);
}

export function checkText(call: string, name: string, text: unknown, limit: number): void {
  if (text === undefined || text === null) return;
  if (typeof text !== "string") throw invalidOption(call, `"${name}" must be a text`);
  checkStorable(call, name, JSON.stringify(text), text.length, limit);
}

function checkStorable(call: string, name: string, json: string, length: number, limit: number): void {
  if (length > limit) {
    throw new VersioningError("LIMIT_EXCEEDED", `${call}: "${name}" has ${length} characters; the limit is ${limit}.`);
  }
  if (json.includes("\\u") && UNSTORABLE.test(json)) {
    throw invalidOption(call, `"${name}" holds a NUL character or half of a surrogate pair, which cannot be stored`);
  }
}
