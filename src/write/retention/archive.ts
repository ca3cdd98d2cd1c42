import { createReadStream } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { dirname } from "node:path";
import { Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createGunzip, gzipSync } from "node:zlib";
import { VersioningError } from "../../base/errors";
import type { Connection } from "../../base/sql/connection";
import { PAGE_SIZE, pagesToLoad } from "../../base/sql/pages";
import { NOTHING, raw, sql } from "../../base/sql/sql";
import { readAll } from "../../base/sql/union";
import type { WriteScope } from "../../capture/entry/scope";
import type { VersionStore } from "../../model/version-store";
import { lineOf } from "../../read/history/export-lines";
import { loadByIds } from "../../read/history/stream";
import { CHANGED_ROW, NOTE_TYPE } from "../../store/partial-changesets";
import { versionSizes } from "../../store/sizes";

/** A file of JSON Lines, gzipped if its name says so, to which versions are added before they are pruned. */
export class Archive {
  private constructor(
    private readonly path: string,
    private readonly file: FileHandle,
  ) {}

  static async open(path: string): Promise<Archive> {
    const refusal = (problem: string, cause?: unknown): VersioningError =>
      new VersioningError("INVALID_OPTION", `Cannot archive to ${path}: ${problem}. Nothing was pruned.`, { cause });
    // It holds whatever the history held, so only its owner may read it.
    const file = await open(path, "a+", 0o600).catch((error: Error) => Promise.reject(refusal(error.message, error)));
    const archive = new Archive(path, file);
    try {
      if (!(await file.stat()).isFile()) throw refusal("it is not a file");
      if (!(await archive.#isIntact())) throw refusal("it is no archive, or its end is cut off. Name another file");
      await syncFolder(dirname(path));
      return archive;
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  /** Returns once these versions are on the disk. */
  async add(work: WriteScope, store: VersionStore, ids: readonly string[]): Promise<void> {
    const { db, runtime } = work;
    for (const page of pagesToLoad(ids, await versionSizes(db, store, ids), PAGE_SIZE)) {
      const versions = await loadByIds(work, store, page);
      const changesets = [...new Set(versions.map(({ changesetId }) => changesetId))];
      const sizes = await wholeSizes(db, runtime.stores, changesets);
      const lines = versions.map((version) => {
        const changesetSize = sizes.get(version.changesetId);
        return `${JSON.stringify({ ...lineOf(work, store, version), changesetSize })}\n`;
      });
      await this.#append(lines.join(""));
    }
    await this.file.sync();
  }

  close(): Promise<void> {
    return this.file.close();
  }

  get #isZipped(): boolean {
    return /\.gz$/i.test(this.path);
  }

  async #append(text: string): Promise<void> {
    const { size } = await this.file.stat();
    try {
      await this.file.appendFile(this.#isZipped ? gzipSync(text) : text);
    } catch (error) {
      // As on a full disk. Half a line would spoil what is added later.
      await this.file.truncate(size).catch(() => undefined);
      throw error;
    }
  }

  /** What is added after a damaged end could not be read back. */
  async #isIntact(): Promise<boolean> {
    const { size } = await this.file.stat();
    if (size === 0) return true;
    if (this.#isZipped) {
      const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
      return pipeline(createReadStream(this.path), createGunzip(), nowhere).then(
        () => true,
        () => false,
      );
    }
    const at = async (position: number): Promise<string> =>
      String((await this.file.read(Buffer.alloc(1), 0, 1, position)).buffer);
    return (await at(0)) === "{" && (await at(size - 1)) === "\n";
  }
}

/** A new file outlasts a crash only once its folder is on the disk. Windows needs no such step, and has none. */
async function syncFolder(path: string): Promise<void> {
  if (process.platform === "win32") return;
  const folder = await open(path, "r");
  await folder.sync().finally(() => folder.close());
}

/** How many changes of each changeset the tables hold. */
export async function changesetSizes(
  db: Connection,
  stores: readonly VersionStore[],
  ids: readonly string[],
): Promise<Map<string, number>> {
  const reads = ids.flatMap((id, at) =>
    stores.map(
      (store) => sql`SELECT ${raw(String(at))} AS place, COUNT(*) AS total
        FROM ${store.sql} v${store.access.byChangeset ?? NOTHING} WHERE v.changeset_id = ${id} AND ${CHANGED_ROW}`,
    ),
  );
  const sizes = new Map<string, number>();
  for (const { place, total } of await readAll<{ place: number; total: number }>(db, reads)) {
    sizes.set(ids[Number(place)], (sizes.get(ids[Number(place)]) ?? 0) + Number(total));
  }
  return sizes;
}

/**
 * How many changes each changeset had when it was whole, which `import()` waits for. It is `null` where some were
 * removed uncounted, and missing for one that changed no row.
 */
export async function wholeSizes(
  db: Connection,
  stores: readonly VersionStore[],
  ids: readonly string[],
): Promise<Map<string, number | null>> {
  const held = [...(await changesetSizes(db, stores, ids))];
  const sizes = new Map<string, number | null>(held.filter(([, size]) => size > 0));
  const reads = ids.flatMap((id) =>
    stores.map(
      (store) => sql`SELECT entity_id, ${raw(store.dialect.asText("metadata"))} AS metadata
        FROM ${store.sql} WHERE entity_type = ${NOTE_TYPE} AND entity_id = ${id}`,
    ),
  );
  for (const note of await readAll<{ entity_id: string; metadata: string | null }>(db, reads)) {
    sizes.set(note.entity_id, (JSON.parse(note.metadata ?? "{}") as { size?: number }).size ?? null);
  }
  return sizes;
}
