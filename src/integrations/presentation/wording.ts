import { VersioningError } from "../../base/errors";
import { withinStack } from "../../base/nesting";
import { bytesOf } from "../../base/same-value";
import { captionOf } from "../../model/captions";
import type { Model } from "../../model/model";
import { toJsonValue } from "../../read/diff/json-value";
import { shortened } from "../../read/diff/short-text";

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

/** Two long texts that were cut at the same length would often read alike. */
export function fromFirstDifference(first: string, second: string, most: number): string[] {
  let same = 0;
  while (same < first.length && first[same] === second[same]) same++;
  const wordStart = first.slice(0, Math.max(0, same - 12)).search(/(?<=[\s,])\S{0,20}$/);
  const fits = Math.max(first.length, second.length) <= most;
  const start = fits || same < most / 2 ? 0 : wordStart > 0 ? wordStart : same - 12;
  return [first, second].map((text) => (start > 0 ? "…" : "") + shortened(text.slice(start), most));
}

/** The caption of the field at a property path. */
export function captionAt(model: Model, path: string): string {
  const field = model.allFields.find((each) => each.path === path);
  return field ? captionOf(model, field) : path;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}
