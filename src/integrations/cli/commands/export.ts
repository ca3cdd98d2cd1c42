import type { Command } from "commander";
import { LessThanOrEqual, MoreThanOrEqual } from "typeorm";
import { VersioningError } from "../../../base/errors";
import { reading } from "../../../capture/entry/scope";
import { lineOf, partLinesOf } from "../../../read/history/export-lines";
import { idsOf, loadByIds } from "../../../read/history/stream";
import type { VersionQuery } from "../../../read/history/version-query";
import { guardedSubjectQuery, guardedTableQuery } from "../../../read/history/visibility";
import { versionSizes } from "../../../store/sizes";
import { batchesOf, type BatchOptions, type KeyPager } from "../../../write/batches";
import { CutChangesets } from "../cut-changesets";
import { parseDate } from "../dates";
import { batchSize, type Connected, ENTITY, examples, KEY } from "../define";
import { follow } from "../follow";
import type { CommandContext } from "../command-context";

interface ExportOptions {
  since?: string;
  until?: string;
  follow?: boolean;
  cursorFile?: string;
}

export function addExport(program: Command, connected: Connected): void {
  program
    .command("export")
    .description("print versions as JSON Lines, with their complete stored states")
    .argument("[entity]", `${ENTITY}; without it, all`)
    .argument("[key]", KEY)
    .option("--since <date>", "only from this date on")
    .option("--until <date>", "only up to this date")
    .option("-f, --follow", "go on printing versions as they are committed, until Ctrl+C")
    .option("--cursor-file <path>", "with --follow: keep the position in this file, and go on from it")
    .addOption(batchSize())
    .addHelpText("after", examples("export > history.jsonl", "export user 7", "export post --since 2026-01-01"))
    .action(
      connected(async (cli, entity: string | undefined, key: string | undefined, options: ExportOptions) => {
        const { since, until, cursorFile } = options;
        if (options.follow) return follow(cli, { entity, key, since, until, cursorFile });
        if (cursorFile !== undefined) throw new VersioningError("INVALID_OPTION", "--cursor-file needs --follow.");
        for (const query of await queriesFor(cli, entity, key)) {
          if (since !== undefined) query.andWhere({ createdAt: MoreThanOrEqual(parseDate(since, "start", cli.zone)) });
          if (until !== undefined) query.andWhere({ createdAt: LessThanOrEqual(parseDate(until, "end", cli.zone)) });
          const cut = (entity ?? since ?? until) === undefined ? undefined : new CutChangesets(query);
          await cli.inBatches((batches) => print(cli, query, batches, entity !== undefined, cut));
        }
      }),
    );
}

/** Without an entity, whole tables: they may hold the history of entities that are no longer versioned. */
async function queriesFor(cli: CommandContext, entity?: string, key?: string): Promise<VersionQuery[]> {
  const { dataSource, directory } = cli;
  const { runtime } = directory;
  const scope = { runtime, manager: dataSource.manager };
  const options = { withNotes: true };
  if (entity === undefined) return runtime.stores.map((store) => guardedTableQuery(scope, store, "v", options));
  const subject = key === undefined ? directory.target(entity) : (await cli.record(entity, key)).ref;
  // The parts that it has are of other records' drafts.
  return [guardedSubjectQuery(scope, subject, "v", options).andWhere("v.event <> 'draftPart'")];
}

async function print(
  cli: CommandContext,
  query: VersionQuery,
  options: BatchOptions,
  addsParts: boolean,
  cut: CutChangesets | undefined,
): Promise<void> {
  const { out, notes, directory, dataSource } = cli;
  // A bar would be drawn in between the lines, if both went to the terminal.
  const onProgress = notes.isTerminal && !out.isTerminal ? options.onProgress : undefined;
  const scope = { runtime: directory.runtime, manager: dataSource.manager };
  const store = directory.runtime.stores.find(({ metadata }) => metadata === query.expressionMap.mainAlias!.metadata)!;
  const versions: KeyPager<string> = {
    count: () => query.getCount(),
    next: (_scope, after = "0", size) =>
      idsOf(scope, store, query.clone().andWhere("v.id > :after", { after }).orderBy("v.id").limit(size)),
    sizes: (_scope, ids) => reading(scope, (db) => versionSizes(db, store, ids)),
  };
  for await (const ids of batchesOf(scope, { entityType: "versions" }, { ...options, onProgress }, versions)) {
    const page = await loadByIds(scope, store, ids);
    await cut?.load(scope, page);
    for (const version of page) {
      for (const part of addsParts ? await partLinesOf(scope, version) : []) await out.json(part);
      const line = lineOf(scope, store, version);
      await out.json(cut?.marked(line, version) ?? line);
    }
  }
}
