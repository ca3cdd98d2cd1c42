import { type DataSource, EntitySchema } from "typeorm";
import { type EntityVersion, type VersionRepository, withVersionContext } from "typeorm-versioned";

export interface Note {
  code: string;
  body: string | null;
  stars: number | bigint;
  filler: string;
}

export const Note = new EntitySchema<Note>({
  name: "note",
  columns: {
    code: { type: "varchar", length: 20, primary: true },
    body: { type: "text", nullable: true },
    stars: { type: "integer", default: 0 },
    // Long enough for patches to be worth storing.
    filler: { type: "varchar", length: 200, default: "-".repeat(200) },
  },
});

export const TOUR_OPTIONS = { entities: "all", storage: "diff" } as const;

/** Writes in each way and reads in each way. The same results are due under all settings. */
export async function tour({ dataSource, versions }: { dataSource: DataSource; versions: VersionRepository }) {
  const { manager } = dataSource;
  const started = Date.now();
  const record: [typeof Note, string] = [Note, "a"];
  const isRecent = (time: Date): boolean => Math.abs(time.getTime() - started) < 600_000;
  const shown = (
    { id, createdAt, trashedAt, changesetId, sourceId, ...rest }: EntityVersion,
    _: number,
    all: EntityVersion[],
  ) => ({
    ...rest,
    // On MySQL the ids depend on which writes needed fences.
    source: sourceId && (all.find((each) => each.id === sourceId)?.version ?? "erased"),
    // An undo names a changeset, whose id differs from run to run.
    metadata: rest.metadata?.undoes ? "undo" : rest.metadata,
    types: [typeof id, typeof changesetId, typeof sourceId],
    isRecent: [createdAt, trashedAt ?? createdAt].every(isRecent),
  });
  const heard: string[] = [];
  const stopListening = versions.on("created", ({ event }) => void heard.push(event));
  const looks: unknown[] = [];
  const look = async (): Promise<void> => {
    const past = versions.asOf(Note, new Date(started + 3_600_000), "n");
    looks.push({
      history: (await versions.history(record, { withTrashed: true })).map(shown),
      count: await versions.count(record),
      changesets: (await versions.changesets()).items.length,
      bodies: (await past.orderBy("n.code").getMany()).map(({ body }) => body),
      hasDeletion: await versions.createQueryBuilder("v").where("v.event = 'delete'").getExists(),
    });
  };

  const context = { actor: "7", comment: "first", metadata: { sent_at: "2026-01-01T00:00:00.000Z" } };
  await withVersionContext(context, () => manager.insert(Note, { code: "a", body: "one" }));
  await look();
  stopListening();
  await manager.update(Note, "a", { body: "two", stars: 2 });
  await manager.upsert(
    Note,
    [
      { code: "a", body: "three" },
      { code: "b", body: "other" },
    ],
    ["code"],
  );
  await manager.delete(Note, "a");
  await look();

  const restored = [await versions.revert(record, "latest"), await versions.revert(record, 2)].map(({ body }) => body);
  await versions.pin(record, 2);
  await versions.trash(record, 3);
  const second = (await versions.get(record, 2))!;
  const atChangeset = (await versions.asOf(Note, second.changesetId).getMany()).map(({ body }) => body);
  const found = (await versions.search(Note, { field: "body", new: "two" })).map(({ version }) => version);
  await versions.undo((await versions.get(record, "latest"))!.changesetId);
  await versions.erase(record, 1);
  await look();
  return {
    looks,
    heard,
    restored,
    atChangeset,
    found,
    areTimesRecent: (await versions.allVersions(Note).getMany()).every(({ validFrom }) => isRecent(validFrom)),
    changed: Object.keys(second.changes),
    blame: (await versions.blame(record)).body?.version.version,
    verified: await versions.verify(),
  };
}
