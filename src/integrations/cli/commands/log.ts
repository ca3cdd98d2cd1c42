import type { Command } from "commander";
import type { EntityVersion } from "../../../../entities/entity-version";
import { VersioningError } from "../../../base/errors";
import { escapeTerminal } from "../../../read/diff/escape-terminal";
import { shortened } from "../../../read/diff/short-text";
import type { Changeset } from "../../../read/history/changesets";
import type { HistoryOptions } from "../../../read/history/history";
import { actorText, findActor } from "../../presentation/actor-text";
import type { ShownRecord } from "../../presentation/directory";
import { parseDate } from "../dates";
import { type Connected, ENTITY, examples, KEY, wholeNumber } from "../define";
import { noHistory } from "../select-version";
import type { CommandContext } from "../command-context";
import { printTable } from "../table";
import { type Span, styled } from "../terminal";
import { actorSpan, changesCell, describedJson, eventSpan, numberSpan } from "../version-output";

interface LogOptions {
  actor?: string;
  since?: string;
  until?: string;
  field?: string;
  limit: number;
  cursor?: string;
}

export function addLog(program: Command, connected: Connected): void {
  program
    .command("log")
    .description("list recent changesets, or the versions of one record")
    .argument("[entity]", ENTITY)
    .argument("[key]", KEY)
    .option("--actor <actor>", "only changes by this actor, written as the log shows it")
    .option("--since <date>", "only from this date on")
    .option("--until <date>", "only up to this date")
    .option("--field <field>", "only versions of the record that changed this field")
    .option("-n, --limit <count>", "how many to list", wholeNumber(1), 30)
    .option("--cursor <cursor>", "go on where an earlier list ended")
    .addHelpText("after", examples('log --since "2 hours ago"', "log post --actor user:7", "log post 7 --field title"))
    .action(
      connected(async (cli, entity: string | undefined, key: string | undefined, options: LogOptions) => {
        const cursor =
          entity !== undefined && key !== undefined
            ? await listVersions(cli, await cli.record(entity, key), options)
            : await listChangesets(cli, entity, options);
        if (cursor && !cli.options.json) cli.notes.line(styled("dim", `For older ones, add --cursor ${cursor}`));
      }),
    );
}

async function filters(
  cli: CommandContext,
  { actor, since, until }: LogOptions,
): Promise<Pick<HistoryOptions, "actor"> & { from?: Date; to?: Date }> {
  return {
    actor: actor === undefined ? undefined : await findActor(cli.directory, cli.versions, actor),
    from: since === undefined ? undefined : parseDate(since, "start", cli.zone),
    to: until === undefined ? undefined : parseDate(until, "end", cli.zone),
  };
}

async function listVersions(cli: CommandContext, record: ShownRecord, options: LogOptions): Promise<string | null> {
  const { limit, cursor: skipped = "0" } = options;
  if (!/^\d{1,9}$/.test(skipped))
    throw new VersioningError("INVALID_ARGUMENT", "That cursor is not from a record's log.");
  const field = options.field === undefined ? undefined : cli.directory.field(record.model, options.field);
  const page = { order: "DESC", take: limit + 1, skip: Number(skipped) } as const;
  // Only what is printed of each version is kept, since a page of large ones may not fit in memory.
  const [items, rows] = [[] as object[], [] as Span[][]];
  let heading: string | undefined;
  const listed = cli.versions.iterate(record.ref, { ...(await filters(cli, options)), field, ...page });
  for await (const each of cli.narrator.loading(listed, (version) => [version])) {
    heading ??= cli.narrator.name(each);
    if (cli.options.json) items.push(describedJson(cli, each));
    rows.push([
      numberSpan(each),
      styled("dim", cli.zone.text(each.createdAt)),
      eventSpan(each),
      actorSpan(cli, each),
      each.label ?? "",
      changesCell(cli, each),
      each.comment ?? "",
    ]);
  }
  if (rows.length === 0 && (await cli.versions.count(record.ref)) === 0) throw noHistory(record);

  const cursor = rows.length > limit ? String(page.skip + limit) : null;
  await cli.report({ items: items.slice(0, limit), cursor }, (screen) => {
    if (rows.length === 0) return screen.line("No versions match.");
    // In a pipe, the first line stays the table's.
    if (screen.isTerminal) screen.line(styled("bold", shortened(escapeTerminal(heading!), screen.width - 1)));
    const titles = ["Version", "Time", "Event", "Actor", "Label", "Changes", "Comment"];
    printTable(
      screen,
      titles.map((title, i) => ({ title, cut: i >= 3 })),
      rows.slice(0, limit),
    );
  });
  return cursor;
}

async function listChangesets(
  cli: CommandContext,
  name: string | undefined,
  options: LogOptions,
): Promise<string | null> {
  if (options.field !== undefined) {
    throw new VersioningError("INVALID_ARGUMENT", "--field needs a record: log <entity> <key> --field <field>");
  }
  const { directory, versions } = cli;
  const entity = name === undefined ? undefined : directory.target(name);
  const page = await versions.changesets({
    ...(await filters(cli, options)),
    entity,
    take: options.limit,
    cursor: options.cursor,
  });
  const told = cli.options.json ? undefined : await firstVersions(cli, page.items);
  await cli.report(page, (screen) => {
    if (page.items.length === 0) return screen.line("No changesets match.");
    printTable(
      screen,
      ["Changeset", "Time", "Actor", "Versions", "Summary"].map((title, i) => ({ title, cut: i >= 2 })),
      page.items.map((each) => [
        styled("yellow", each.id),
        styled("dim", cli.zone.text(each.createdAt)),
        told?.get(each.id)?.actor ?? styled("cyan", actorText(each)),
        `${each.count} of ${each.entityTypes.map((type) => directory.entityName(type)).join(", ")}`,
        [each.comment, told?.get(each.id)?.change].filter(Boolean).join(" · "),
      ]),
    );
  });
  return page.cursor;
}

/** The actor and the first change of each changeset, by its id. */
async function firstVersions(
  cli: CommandContext,
  changesets: readonly Changeset[],
): Promise<Map<string, { actor: Span; change: string }>> {
  async function* read(): AsyncGenerator<EntityVersion> {
    for (const { id } of changesets) yield* await cli.versions.changeset(id, { take: 1 });
  }
  const told = new Map<string, { actor: Span; change: string }>();
  for await (const version of cli.narrator.loading(read(), (each) => [each])) {
    const change = [`${version.event} ${cli.narrator.name(version)}`, changesCell(cli, version)].filter(Boolean);
    told.set(version.changesetId, { actor: actorSpan(cli, version), change: change.join(", ") });
  }
  return told;
}
