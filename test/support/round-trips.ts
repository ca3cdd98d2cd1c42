import type { DataSource, DataSourceOptions, EntityManager } from "typeorm";
import { type VersioningOptions, withVersionContext } from "typeorm-versioned";
import { Comment, Post, Tag } from "../fixtures/tagged-posts";
import type { TestDatabase } from "./databases";
import { startRelay } from "./relay";

/** What an application may have besides the plugin's defaults. */
export const VARIANTS = ["defaults", "a created listener", "keep", "an afterLoad subscriber"] as const;
export type Variant = (typeof VARIANTS)[number];

const ENTITIES = [Post, Tag, Comment];
/** The first runs of a write fill the caches of the plugin and of the connection, and are not counted. */
const RUNS = 3;

interface Write {
  /** How many versions it must leave. */
  versions: number;
  /** `post` has been saved with two comments and with the first two of `tags`. */
  run(manager: EntityManager, post: Post, tags: Tag[]): Promise<unknown>;
}

let made = 0;
const flatPost = (manager: EntityManager) => manager.create(Post, { slug: `post-${++made}`, title: "New" });
const graph = (manager: EntityManager, tags: Tag[]) =>
  Object.assign(flatPost(manager), {
    tags: tags.slice(0, 2),
    comments: manager.create(Comment, [{ text: "First" }, { text: "Second" }]),
  });

const WRITES = {
  "save() of a new one": { versions: 1, run: (manager) => manager.save(flatPost(manager)) },
  "save() of a changed one": {
    versions: 1,
    run: (manager, post) => manager.save(Object.assign(post, { title: "Changed" })),
  },
  "update(id)": { versions: 1, run: (manager, { id }) => manager.update(Post, id, { title: "Changed" }) },
  "softDelete(id)": { versions: 1, run: (manager, { id }) => manager.softDelete(Post, id) },
  "upsert()": { versions: 1, run: (manager, { slug }) => manager.upsert(Post, { slug, title: "Changed" }, ["slug"]) },
  "adding a link": {
    versions: 1,
    run: (manager, post, tags) => manager.createQueryBuilder().relation(Post, "tags").of(post).add(tags[2]),
  },
  "saving a graph": { versions: 3, run: (manager, _post, tags) => manager.save(graph(manager, tags)) },
  "a cascading delete": { versions: 3, run: (manager, { id }) => manager.delete(Post, id) },
} satisfies Record<string, Write>;

export type WriteName = keyof typeof WRITES;
const NAMES = Object.keys(WRITES) as WriteName[];

/**
 * The round trips that the plugin adds to each write, with an actor. On SQLite they are statements. It empties the
 * database, and fails if a write leaves the wrong number of versions. TEST_SHOW_ROUND_TRIPS=1 prints what was sent.
 */
export async function addedRoundTrips(
  db: TestDatabase,
  variant: Variant,
  options?: VersioningOptions,
): Promise<Record<WriteName, number>> {
  const wire = await tap(db);
  try {
    const plain = await db.openPlain(ENTITIES, wire.options);
    const without = await sentByEachWrite(plain, wire).finally(() => plain.destroy());

    const keep = variant === "keep" ? { keep: { count: 1 } } : {};
    const { dataSource, versions } = await db.open(ENTITIES, { entities: "all", ...keep, ...options }, wire.options);
    if (variant === "a created listener") versions.on("created", () => undefined);
    if (variant === "an afterLoad subscriber") dataSource.subscribers.push({ afterLoad: () => undefined });
    const recordedBy = (actor: string) => versions.createQueryBuilder("v").where({ actorId: actor }).getCount();
    const sent = await sentByEachWrite(dataSource, wire, recordedBy).finally(() => dataSource.destroy());

    if (process.env.TEST_SHOW_ROUND_TRIPS) show(variant, sent);
    const added = NAMES.map((name) => [name, sent[name].length - without[name].length]);
    return Object.fromEntries(added) as Record<WriteName, number>;
  } finally {
    await wire.close();
  }
}

async function sentByEachWrite(
  { manager }: DataSource,
  wire: Wire,
  recordedBy?: (actor: string) => Promise<number>,
): Promise<Record<WriteName, string[]>> {
  const tags = await manager.save(manager.create(Tag, [{ name: "a" }, { name: "b" }, { name: "c" }]));
  const sent = {} as Record<WriteName, string[]>;
  for (const name of NAMES) {
    const write: Write = WRITES[name];
    for (let run = 0; run < RUNS; run++) {
      const post = await manager.save(graph(manager, tags));
      const actor = { type: "user", id: post.slug };
      wire.take();
      await withVersionContext({ actor }, () => write.run(manager, post, tags));
      sent[name] = wire.take();
      const recorded = (await recordedBy?.(actor.id)) ?? write.versions;
      if (recorded !== write.versions) throw new Error(`${name} left ${recorded} of ${write.versions} versions.`);
    }
  }
  return sent;
}

interface Wire {
  options: Partial<DataSourceOptions>;
  /** What was sent since the last call. */
  take(): string[];
  close(): Promise<void>;
}

async function tap(db: TestDatabase): Promise<Wire> {
  if (db.kind === "sqlite") {
    const statements: string[] = [];
    const verbose = (sql: unknown) => void statements.push(String(sql));
    const options = { type: "better-sqlite3", verbose } as const;
    return { options, take: () => statements.splice(0), close: () => Promise.resolve() };
  }
  const relay = await startRelay(db.options() as { host: string; port: number });
  // One connection, so that the first runs warm the one that is counted.
  const options = { ...relay.address, poolSize: 1 };
  return { options, take: () => relay.takeRoundTrips().map(String), close: () => relay.close() };
}

function show(variant: Variant, sent: Record<WriteName, string[]>): void {
  for (const name of NAMES) {
    const lines = sent[name].map((text) => `  ${text.replace(/[^!-~]+/g, " ").slice(0, 200)}\n`);
    process.stdout.write(`${name}, with ${variant}:\n${lines.join("")}`);
  }
}
