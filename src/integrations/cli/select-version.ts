import type { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import type { VersionSelector } from "../../read/history/selector";
import type { ShownRecord } from "../presentation/directory";
import type { TimeZone } from "../../base/time-zone";
import type { CommandContext } from "./command-context";
import { parseDate, readDate } from "./dates";

/** Finds the version that an argument names. A prefix (`version:`, `label:` or `at:`) says how to read it. */
export async function selectVersion(
  { versions, zone }: CommandContext,
  record: ShownRecord,
  text: string,
  { toRestore = false } = {},
): Promise<EntityVersion> {
  const [, prefix, rest = text] = /^(version|label|at):(.+)$/s.exec(text) ?? [];
  const get = async (selector?: VersionSelector) =>
    selector === undefined ? null : versions.get(record.ref, selector);

  const labelled = !prefix || prefix === "label" ? await get({ label: rest }) : null;
  let selector: VersionSelector | undefined;
  if (prefix === "at") selector = parseDate(rest, "end", zone);
  else if (prefix !== "label") selector = position(rest) ?? (prefix ? undefined : dateUnless(labelled, rest, zone));
  // A number names one version among all the records that have had the key.
  const [entity, key] = record.ref;
  const other = await (typeof selector === "number"
    ? versions.get([entity, key, { all: true }], selector)
    : get(selector));

  if (labelled && other && labelled.id !== other.id) {
    const choice = `label:${text} or ${selector instanceof Date ? "at" : "version"}:${text}`;
    const cause = `it selects version ${other.version} of ${record.name}, and is the label of version ${labelled.version}`;
    throw new VersioningError("INVALID_ARGUMENT", `"${text}" is ambiguous: ${cause}. Write ${choice}.`);
  }
  // That refuses a time in a gap of the history, for which `get()` gives the version before it.
  if (toRestore && other && selector instanceof Date) await versions.preview(record.ref, selector, { force: true });
  const found = labelled ?? other;
  if (found) return found;

  const latest = await versions.get(record.ref, "latest");
  if (!latest) throw noHistory(record);
  const wanted =
    selector instanceof Date ? `at ${selector.toISOString()}` : selector === undefined ? `labelled "${rest}"` : rest;
  throw new VersioningError(
    "VERSION_NOT_FOUND",
    `${record.name} has no version ${wanted}. Its latest is ${latest.version}.`,
  );
}

export function noHistory(record: ShownRecord): VersioningError {
  return new VersioningError("RECORD_NOT_FOUND", `${record.name} has no history. Check the key, or run backfill.`);
}

function position(text: string): VersionSelector | undefined {
  const word = text.toLowerCase();
  if (word === "first" || word === "latest") return word;
  return /^[1-9]\d{0,8}$/.test(text) ? Number(text) : undefined;
}

/** A label may look like a faulty date, and is still a label. */
function dateUnless(labelled: EntityVersion | null, text: string, zone: TimeZone): Date | undefined {
  try {
    return readDate(text, "end", zone);
  } catch (error) {
    if (labelled) return undefined;
    throw error;
  }
}
