import type { Command } from "commander";
import type { EntityVersion } from "../../../../entities/entity-version";
import { VersioningError } from "../../../base/errors";
import { toJsonValue } from "../../../read/diff/json-value";
import { changesetPages } from "../../../read/history/changesets";
import type { ShownRecord } from "../../presentation/directory";
import { titledValue } from "../../presentation/narrator";
import { changeDiff, valuesOf } from "../../presentation/version-diffs";
import { type Connected, examples, KEY, VERSION, wholeNumber } from "../define";
import { selectVersion } from "../select-version";
import type { CommandContext } from "../command-context";
import { styled } from "../terminal";
import { actorName, describedJson, eventSpan, printFacts } from "../version-output";

interface ShowOptions {
  limit: number;
  skip: number;
}

export function addShow(program: Command, connected: Connected): void {
  program
    .command("show")
    .description("show one version of a record, or all that a changeset changed")
    .argument("<entity|changeset>", "an entity's name, or a changeset's id")
    .argument("[key]", KEY)
    .argument("[version]", VERSION, "latest")
    .option("-n, --limit <count>", "how many versions of a changeset to show", wholeNumber(1), 100)
    .option("--skip <count>", "how many versions of a changeset to leave out first", wholeNumber(0), 0)
    .addHelpText("after", examples("show post 7", 'show post 7 "2026-03-04 15:30"', "show <changeset>"))
    .action(
      connected(async (cli, name: string, key: string | undefined, version: string, options: ShowOptions) =>
        key === undefined ? showChangeset(cli, name, options) : showVersion(cli, await cli.record(name, key), version),
      ),
    );
}

async function showVersion(cli: CommandContext, record: ShownRecord, selector: string): Promise<void> {
  const version = await selectVersion(cli, record, selector);
  await cli.directory.noteEarlier([version]);
  await cli.narrator.load([version], "all");
  const related = cli.narrator.relatedIn(version);
  const values = valuesOf(cli.directory, version);
  await cli.report({ ...describedJson(cli, version), values: toJsonValue(values) }, (screen) => {
    screen.line(
      styled("bold", `${cli.directory.nameOf(version)}, version ${version.version}`),
      "  ",
      eventSpan(version),
    );
    printFacts(screen, {
      Title: cli.narrator.title(version) ?? null,
      Time: cli.zone.text(version.createdAt),
      Actor: actorName(cli, version),
      Comment: version.comment,
      Label: version.label,
      Metadata: version.metadata && JSON.stringify(version.metadata),
      Changeset: version.changesetId,
    });
    screen.line();
    const width = Math.max(...Object.keys(values).map((field) => field.length)) + 2;
    for (const [field, value] of Object.entries(values)) {
      const lines = titledValue(related, field, value).split(/\r?\n/);
      lines.forEach((line, i) => screen.line(styled("cyan", (i === 0 ? field : "").padEnd(width)), line));
    }
  });
}

/** Its versions may not fit in memory together, so each is printed or reduced to its changes as it comes. */
async function showChangeset(cli: CommandContext, id: string, { limit, skip }: ShowOptions): Promise<void> {
  const { directory, out } = cli;
  const [first] = await changesetPage(cli, id, { take: 1, skip });
  await cli.narrator.load([first]);
  if (!cli.options.json) {
    out.line(styled("bold", `Changeset ${id}`));
    printFacts(out, { Time: cli.zone.text(first.createdAt), Actor: actorName(cli, first), Comment: first.comment });
  }
  const scope = { runtime: directory.runtime, manager: cli.dataSource.manager };
  const items: object[] = [];
  let found = 0;
  for await (const page of changesetPages(scope, id, limit + 1, skip)) {
    const shown = page.slice(0, limit - found);
    await directory.noteEarlier(shown);
    await cli.narrator.load(shown);
    for (const version of shown) {
      if (cli.options.json) items.push(describedJson(cli, version));
      else printChange(cli, version);
    }
    found += page.length;
    if (found > limit) break;
  }
  const more = found > limit;
  await cli.report({ id, items, more }, () => {
    if (more) cli.notes.line(styled("dim", `For the next ones, add --skip ${skip + limit}`));
  });
}

function printChange({ directory, narrator, out }: CommandContext, version: EntityVersion): void {
  out.line();
  const title = narrator.title(version);
  const heading = styled("bold", `${directory.nameOf(version)}, version ${version.version}`);
  out.line(heading, "  ", eventSpan(version), title ? `  ${title}` : "");
  if (!directory.modelOf(version)) return;
  out.write(changeDiff(directory, version, { related: narrator.relatedIn(version) }).toText({ color: out.color }));
}

/** Some versions of a changeset, which has to exist. */
export async function changesetPage(
  { versions }: CommandContext,
  id: string,
  page: { take: number; skip?: number },
): Promise<EntityVersion[]> {
  const found = await versions.changeset(id, page);
  if (found.length > 0) return found;
  const problem = page.skip
    ? `Changeset "${id}" has no more than ${page.skip} versions`
    : `There is no changeset "${id}"`;
  throw new VersioningError(
    "VERSION_NOT_FOUND",
    `${problem}. The log lists changesets; a record needs an entity and a key.`,
  );
}
