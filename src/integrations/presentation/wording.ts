import type { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { withinStack } from "../../base/nesting";
import { bytesOf } from "../../base/same-value";
import { toJsonValue } from "../../read/diff/json-value";

/** A decoded value for reading. A string is quoted only where it could be taken for something else. */
export function valueText(value: unknown, most = Infinity): string {
  try {
    return withinStack("show a value", () => plainText(value, most));
  } catch (error) {
    // One such value must not keep a page from showing the others.
    if (error instanceof VersioningError && error.code === "LIMIT_EXCEEDED") return "(nested too deeply to show)";
    throw error;
  }
}

function plainText(value: unknown, most: number): string {
  const bytes = bytesOf(value);
  const json = bytes ? `0x${bytes.subarray(0, most).toString("hex")}` : toJsonValue(value);
  const plain = typeof json === "string" && json !== "" && json !== "null";
  return shortened(plain ? json : JSON.stringify(json), most);
}

export function shortened(text: string, most: number): string {
  return text.length <= most ? text : `${text.slice(0, most).replace(/[\ud800-\udbff]$/, "")}…`;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** The fields that a version altered. A version that creates or deletes a row touches them all, and lists none. */
export function alteredFields(version: EntityVersion): string[] {
  return version.previous === null ? [] : Object.keys(version.changes);
}
