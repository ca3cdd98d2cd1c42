import type { EntityVersion } from "../../../../entities/entity-version";
import { VersioningError } from "../../../base/errors";
import { checkCount, checkOptionNames, invalidOption } from "../../../base/options-check";
import type { Connection } from "../../../base/sql/connection";
import { pagesOf } from "../../../base/sql/pages";
import { accessOf } from "../../../capture/entry/access";
import { type CallScope, explained, withRunner } from "../../../capture/entry/scope";
import { isInternalNote } from "../../../store/notes";
import { seenBy } from "../../../store/tenant-scope";
import { loadByIds } from "../stream";
import { checkVisible } from "../visibility";
import { advance } from "./advance";
import { type Cursor, readCursor, START, writeCursor } from "./cursor";

/** The page that `feed()` returns. */
export interface FeedOptions {
  /** The `cursor` of the page before. Without one, the feed starts with the oldest version. */
  cursor?: string | null;
  /** The most versions of a page. Default: 100. */
  take?: number;
}

/** A page of the feed. */
export interface FeedPage {
  /** Each record's versions are in their order. Fewer than `take` means that there are no more for now. */
  items: EntityVersion[];
  /** Where to go on. Store it after the items have been handled, also if there were none. */
  cursor: string;
}

const CALL = "feed()";

/** The committed versions that no page up to the cursor has given. */
export async function feed(scope: CallScope, options: FeedOptions = {}): Promise<FeedPage> {
  checkOptionNames(CALL, options, ["cursor", "take"]);
  checkCount(CALL, "take", options.take, 1);
  const cursor = startingAt(scope, options.cursor ?? null);

  const items = await withRunner(scope, "master", (runner) => {
    const { session, lock, operation } = accessOf(runner);
    if (operation) throw insideTransaction();
    const read = async (): Promise<EntityVersion[]> => {
      await session.refresh();
      if (session.transaction) {
        if (scope.manager.queryRunner || !scope.runtime.dialect.sharesConnection) throw insideTransaction();
        // Somebody has a transaction on the one connection, where nothing tells its rows from committed ones. It may be
        // the caller, so waiting for its end could be waiting for ever.
        return [];
      }
      const db = seenBy(session.db, scope.tenant);
      return readOn({ ...scope, manager: runner.manager }, db, cursor, options.take ?? 100);
    };
    // The lock is held throughout, so that on a shared connection no transaction begins in between.
    return explained(
      scope,
      session.take(lock, (own) => own.runInside(read)),
    );
  });
  return { items, cursor: writeCursor(cursor) };
}

/** Moves the cursor past the versions that it returns. */
async function readOn(scope: CallScope, db: Connection, { positions }: Cursor, take: number): Promise<EntityVersion[]> {
  const { catalog, stores } = scope.runtime;
  await checkVisible(scope, { models: catalog.models, mode: "master" });
  const items: EntityVersion[] = [];
  for (const table of [...positions.keys()]) {
    const store = stores.find(({ metadata }) => metadata.tablePath === table);
    if (!store) continue;
    // A version may be removed between being listed and being loaded, and another then takes its place on the page.
    for (let mayHaveMore = true; mayHaveMore && items.length < take;) {
      const wanted = take - items.length;
      const { ids, position } = await advance(db, store, positions.get(table)!, wanted);
      for (const page of pagesOf(ids)) {
        items.push(...(await loadByIds(scope, store, page)).filter((version) => !isInternalNote(version)));
      }
      positions.set(table, position);
      mayHaveMore = ids.length === wanted;
    }
    if (items.length < take) continue;
    // The table that filled this page comes last on the next, so that a busy one does not hold up the others.
    const position = positions.get(table)!;
    positions.delete(table);
    positions.set(table, position);
    break;
  }
  return items;
}

/** It keeps the positions of tables that this process does not know: another may, during a deployment. */
function startingAt({ runtime, tenant }: CallScope, given: unknown): Cursor {
  const tables = runtime.stores.map(({ metadata }) => metadata.tablePath);
  const cursor: Cursor = given === null ? { tenant: tenant ?? null, positions: new Map() } : readCursor(given);
  if (cursor.tenant !== (tenant ?? null)) {
    throw invalidOption(
      CALL,
      `"cursor" is of the feed of ${cursor.tenant === null ? "all tenants" : "another tenant"}`,
    );
  }
  if (given !== null && !tables.some((table) => cursor.positions.has(table))) {
    throw invalidOption(CALL, `"cursor" is of other version tables than "${tables.join('", "')}"`);
  }
  for (const table of tables) if (!cursor.positions.has(table)) cursor.positions.set(table, START);
  return cursor;
}

function insideTransaction(): VersioningError {
  return new VersioningError(
    "NOT_SUPPORTED",
    "feed() cannot run inside a transaction, whose own versions may yet be rolled back. Read the page before it begins.",
  );
}
