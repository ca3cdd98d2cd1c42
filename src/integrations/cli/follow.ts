import { open, readFile, rename } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import type { EntityVersion } from "../../../entities/entity-version";
import { pagesOf } from "../../base/sql/pages";
import { join, sql } from "../../base/sql/sql";
import { type CallScope, withRunner } from "../../capture/entry/scope";
import { lineOf, partLinesOf } from "../../read/history/export-lines";
import type { Subject } from "../../read/history/record";
import { idsOf } from "../../read/history/stream";
import { andWhere, subjectQuery } from "../../read/history/version-query";
import { idSql } from "../../store/reuses";
import type { CommandContext } from "./command-context";
import { CutChangesets } from "./cut-changesets";
import { parseDate } from "./dates";

/** Between two looks at a feed that had no more. Nothing depends on its length. */
const PAUSE = 250;
const TAKE = 100;

export interface Following {
  entity?: string;
  key?: string;
  since?: string;
  until?: string;
  cursorFile?: string;
}

/** Prints the versions of the feed that are asked for, until Ctrl+C. */
export async function follow(cli: CommandContext, options: Following): Promise<void> {
  const { signal } = cli;
  const { cursorFile } = options;
  const take = cli.options.batchSize ?? TAKE;
  const subject = await subjectOf(cli, options);
  const since = options.since === undefined ? undefined : parseDate(options.since, "start", cli.zone);
  const until = options.until === undefined ? undefined : parseDate(options.until, "end", cli.zone);
  const cut = new CutChangesets((subject ?? since ?? until) ? undefined : "all");
  let cursor = cursorFile === undefined ? undefined : await storedCursor(cursorFile);
  while (!signal.aborted) {
    const page = await cli.versions.feed({ cursor, take });
    const inTime = page.items.filter(({ createdAt }) => !(since && createdAt < since) && !(until && createdAt > until));
    if (inTime.length > 0) await print(cli, subject, inTime, cut);
    if (cursorFile !== undefined && page.cursor !== cursor) {
      await cli.out.flushed();
      await storeCursor(cursorFile, page.cursor);
    }
    cursor = page.cursor;
    // Also after a full page, or a driver that never yields would keep Ctrl+C from being noticed. Only that rejects.
    await sleep(page.items.length < take ? PAUSE : 0, undefined, { signal }).catch(() => undefined);
  }
}

async function subjectOf(cli: CommandContext, { entity, key }: Following): Promise<Subject | undefined> {
  if (entity === undefined) return undefined;
  const { directory } = cli;
  if (key === undefined) return { model: directory.runtime.catalog.modelOf(directory.target(entity)) };
  return cli.record(entity, key);
}

/** It asks the primary, since a replica may not have these versions yet. */
function print(
  cli: CommandContext,
  subject: Subject | undefined,
  versions: EntityVersion[],
  cut: CutChangesets,
): Promise<void> {
  const { runtime } = cli.directory;
  return withRunner({ runtime, manager: cli.dataSource.manager }, "master", async ({ manager }) => {
    const scope = { runtime, manager };
    const wanted = subject ? await belongingTo(scope, subject, versions) : versions;
    await cut.load(scope, wanted);
    for (const version of wanted) {
      const store = runtime.stores.find(({ target }) => version.constructor === target)!;
      for (const part of await partLinesOf(scope, version)) await cli.out.json(part);
      const line = lineOf(scope, store, version);
      await cli.out.json(cut.marked(line, version));
    }
  });
}

/** Only the database tells the records of one key apart. */
async function belongingTo(scope: CallScope, subject: Subject, all: EntityVersion[]): Promise<EntityVersion[]> {
  const { model, entityId } = subject;
  const ofEntity = all.filter(({ entityType }) => entityType === model.entityType);
  if (entityId === undefined) return ofEntity;
  const own = new Set<string>();
  for (const page of pagesOf(ofEntity)) {
    const query = andWhere(subjectQuery(scope, subject), sql`v.id IN (${join(page.map(({ id }) => idSql(id)))})`);
    for (const id of await idsOf(scope, model.store, query)) own.add(id);
  }
  return ofEntity.filter(({ id }) => own.has(id));
}

async function storedCursor(path: string): Promise<string | undefined> {
  try {
    // An editor may have added a byte order mark or a line break.
    return (await readFile(path, "utf8")).trim() || undefined;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    throw error;
  }
}

/** A crash leaves the old cursor or the new one. */
async function storeCursor(path: string, cursor: string): Promise<void> {
  const file = await open(`${path}.new`, "w");
  try {
    await file.writeFile(`${cursor}\n`);
    await file.sync();
  } finally {
    await file.close();
  }
  await rename(`${path}.new`, path);
}
