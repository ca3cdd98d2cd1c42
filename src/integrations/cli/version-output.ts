import type { EntityVersion, VersionEvent } from "../../../entities/entity-version";
import { toJsonValue } from "../../read/diff/json-value";
import { actorText } from "../presentation/actor-text";
import type { CommandContext } from "./command-context";
import { printTable } from "./table";
import { type Screen, type Span, type Style, styled } from "./terminal";

const VALUE_LENGTH = 40;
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
export const actorSpan = (cli: CommandContext, of: EntityVersion): Span => styled("cyan", actorName(cli, of));

/** Its title, and the text that `--actor` takes. The narrator must have loaded the version. */
export function actorName({ narrator }: CommandContext, version: EntityVersion): string {
  const title = narrator.actorTitle(version);
  return title ? `${title} (${actorText(version)})` : actorText(version);
}

/** A text for each of a loaded version's changes. Fields go by the names that options take. */
export function changeTexts({ narrator }: CommandContext, version: EntityVersion): string[] {
  return narrator.changes(version, VALUE_LENGTH).map(({ field, before, after, isLinks }) => {
    if (version.previous === null) return `${field}: ${before ?? after}`;
    const sides = isLinks ? [before && `-${before}`, after && `+${after}`].filter(Boolean) : [before, "→", after];
    return `${field}: ${sides.join(" ")}`;
  });
}

/** For a table's cell. A version that creates or deletes a row touches all fields, and lists none. */
export function changesCell(cli: CommandContext, version: EntityVersion): string {
  return version.previous === null ? "" : changeTexts(cli, version).join("; ");
}

/** A version for `--json`: its columns, with decoded changes in place of the stored states. */
export function versionJson(version: EntityVersion): object {
  const { state, previous, baseVersion, format, ...columns } = version;
  return { ...columns, changes: toJsonValue(version.changes) };
}

/** `versionJson` of a loaded version, with what `describe()` gives for it. */
export function describedJson({ narrator }: CommandContext, version: EntityVersion): object {
  return { ...versionJson(version), description: narrator.describe(version) };
}

/** Lists the loaded versions of a changeset. */
export function printRecords(screen: Screen, cli: CommandContext, versions: EntityVersion[], total: number): void {
  printTable(
    screen,
    [
      { title: "Record" },
      { title: "Version" },
      { title: "Event" },
      { title: "Title", cut: true },
      { title: "Changes", cut: true },
    ],
    versions.map((each) => [
      cli.directory.nameOf(each),
      numberSpan(each),
      eventSpan(each),
      cli.narrator.title(each) ?? "",
      changesCell(cli, each),
    ]),
  );
  if (total > versions.length) screen.line(styled("dim", `and ${(total - versions.length).toLocaleString("en")} more`));
}

/** Prints names and values in two columns, leaving out the empty ones. */
export function printFacts(screen: Screen, facts: Record<string, string | null>): void {
  for (const [name, value] of Object.entries(facts)) if (value) screen.line(styled("dim", name.padEnd(11)), value);
}
