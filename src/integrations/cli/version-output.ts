import type { EntityVersion, VersionEvent } from "../../../entities/entity-version";
import { toJsonValue } from "../../read/diff/json-value";
import { actorText } from "../presentation/actor-text";
import type { Directory } from "../presentation/directory";
import { alteredFields } from "../presentation/wording";
import { printTable } from "./table";
import { type Screen, type Span, type Style, styled } from "./terminal";

const EVENT_STYLES: Partial<Record<VersionEvent, Style>> = {
  create: "green",
  recover: "green",
  update: "blue",
  delete: "red",
  softDelete: "red",
  baseline: "dim",
  snapshot: "dim",
};

export const eventSpan = ({ event }: EntityVersion): Span => styled(EVENT_STYLES[event] ?? "magenta", event);
export const numberSpan = ({ version }: EntityVersion): Span => styled("yellow", String(version ?? "draft"));
export const actorSpan = (of: Parameters<typeof actorText>[0]): Span => styled("cyan", actorText(of));

/** In local time, as dates in arguments are. */
export function timeText(date: Date): string {
  const local = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 19).replace("T", " ");
}

/** A version for `--json`: its columns, with decoded changes in place of the stored states. */
export function versionJson(version: EntityVersion): object {
  const { state, previous, baseVersion, format, ...columns } = version;
  return { ...columns, changes: toJsonValue(version.changes) };
}

/** Lists the versions of a changeset. */
export function printRecords(screen: Screen, directory: Directory, versions: EntityVersion[], total: number): void {
  printTable(
    screen,
    [{ title: "Record" }, { title: "Version" }, { title: "Event" }, { title: "Fields", cut: true }],
    versions.map((each) => [
      directory.nameOf(each),
      numberSpan(each),
      eventSpan(each),
      directory.modelOf(each) ? alteredFields(each).join(", ") : "",
    ]),
  );
  if (total > versions.length) screen.line(styled("dim", `and ${(total - versions.length).toLocaleString("en")} more`));
}

/** Prints names and values in two columns, leaving out the empty ones. */
export function printFacts(screen: Screen, facts: Record<string, string | null>): void {
  for (const [name, value] of Object.entries(facts)) if (value) screen.line(styled("dim", name.padEnd(11)), value);
}
