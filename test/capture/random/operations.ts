import fc from "fast-check";
import { type EntityManager, In, MoreThan } from "typeorm";
import { Author, Comment, Post, Tag, Team } from "../../fixtures/team-posts";
import type { Dump } from "../../support/table-dump";
import { insertAsGiven } from "../../support/seeding";

/** What an operation draws its arguments from. */
interface Dice {
  /** The key of a row that exists, if the table has any. */
  key(table: string): number;
  keys(table: string): number[];
  stub(table: string): { id: number };
  stubs(table: string): { id: number }[];
  /** From so few words that writes collide, and often change nothing. */
  word(): string;
  below(limit: number): number;
}

const builder = (m: EntityManager) => m.createQueryBuilder();
const loaded = (m: EntityManager, d: Dice) =>
  m.find(Post, { where: { id: In(d.keys("post")) }, relations: { comments: true, tags: true }, withDeleted: true });
const freeKey = (d: Dice) => 1 + d.below(8);

/** Each is one operation in the library's sense, and so makes at most one version of a record. */
const OPERATIONS = {
  saveNew: (m, d) =>
    m.save(Post, {
      slug: d.word(),
      author: d.below(2) ? d.stub("author") : { name: d.word() },
      tags: d.stubs("tag"),
      comments: [{ text: d.word() }],
    }),
  savePartial: (m, d) => m.save(Post, { ...d.stub("post"), title: d.word() }, { listeners: d.below(2) === 0 }),
  saveFieldAndLinks: (m, d) => m.save(Post, { ...d.stub("post"), score: d.below(3), tags: d.stubs("tag") }),
  saveInChunks: (m, d) =>
    m.save(Post, [...d.stubs("post").map((post) => ({ ...post, title: d.word() })), { slug: d.word() }], { chunk: 2 }),
  saveWithoutTransaction: (m, d) =>
    m.save(Post, { ...d.stub("post"), slug: d.word(), tags: d.stubs("tag") }, { transaction: false }),
  saveInverseLinks: (m, d) => m.save(Tag, { ...d.stub("tag"), name: d.word(), posts: d.stubs("post") }),
  saveChildren: (m, d) => m.save(Post, { ...d.stub("post"), comments: d.stubs("comment") }),
  saveAuthorPosts: (m, d) => m.save(Author, { ...d.stub("author"), name: d.word(), posts: d.stubs("post") }),
  saveUntouched: async (m, d) => m.save(await loaded(m, d)),
  remove: async (m, d) => m.remove(await loaded(m, d)),
  softRemove: async (m, d) => m.softRemove(await loaded(m, d)),
  recover: async (m, d) => m.recover(await loaded(m, d)),

  insertPosts: (m, d) => m.insert(Post, [{ slug: d.word(), editor: d.stub("author") }, { slug: `${d.word()}2` }]),
  insertReplies: (m, d) =>
    m.insert(
      Comment,
      d.stubs("comment").map((parent) => ({ text: d.word(), parent, post: d.stub("post") })),
    ),
  insertUnderOldKey: (m, d) => insertAsGiven(m, Post, [{ id: freeKey(d), slug: d.word() }]),
  insertAuthor: (m, d) => insertAsGiven(m, Author, [{ id: freeKey(d), name: d.word(), teamId: d.below(2) || null }]),
  insertOrIgnore: (m, d) =>
    builder(m)
      .insert()
      .into(Tag)
      .values([{ name: d.word() }, { name: "red" }, { name: d.word() }])
      .orIgnore()
      .updateEntity(false)
      .execute(),
  upsert: (m, d) => m.upsert(Post, { slug: d.word(), title: d.word() }, ["slug"]),
  upsertMany: (m, d) =>
    builder(m)
      .insert()
      .into(Post)
      .values([d.word(), d.word(), d.word()].map((slug) => ({ slug, score: d.below(3) })))
      .orUpdate(["score"], ["slug"])
      .updateEntity(false)
      .execute(),

  updateByKeys: (m, d) => m.update(Post, { id: In(d.keys("post")) }, { title: d.word() }),
  updateByCriteria: (m, d) => m.update(Post, { status: d.below(2) ? "draft" : "live" }, { status: "live" }),
  updateUnique: (m, d) => m.update(Post, d.key("post"), { slug: d.word() }),
  updateIgnored: (m, d) => m.increment(Post, { id: d.key("post") }, "views", 1),
  increment: (m, d) => m.increment(Post, { score: MoreThan(d.below(6)) }, "score", 1),
  reparent: (m, d) => m.update(Comment, d.key("comment"), { parent: d.stub("comment") }),
  changePostKey: (m, d) => m.update(Post, d.key("post"), { id: freeKey(d) }),
  changeTagKey: (m, d) => m.update(Tag, d.key("tag"), { id: freeKey(d) }),
  changeAuthorKey: (m, d) => m.update(Author, d.key("author"), { id: freeKey(d) }),
  softDelete: (m, d) => m.softDelete(Post, { id: In(d.keys("post")) }),
  restore: (m, d) => m.restore(Post, { id: In(d.keys("post")) }),

  deletePosts: (m, d) => m.delete(Post, { id: In(d.keys("post")) }),
  deleteBySubquery: (m, d) =>
    builder(m)
      .delete()
      .from(Post)
      .where("slug IN (SELECT name FROM tag) OR score = :score", { score: d.below(8) })
      .execute(),
  deleteComment: (m, d) => m.delete(Comment, d.key("comment")),
  deleteTag: (m, d) => m.delete(Tag, d.key("tag")),
  deleteAuthor: (m, d) => m.delete(Author, d.key("author")),
  deleteTeam: (m) => m.delete(Team, 1),

  link: (m, d) => builder(m).relation(Post, "tags").of(d.key("post")).add(d.keys("tag")),
  linkFromTag: (m, d) => builder(m).relation(Tag, "posts").of(d.key("tag")).add(d.keys("post")),
  unlink: (m, d) => builder(m).relation(Post, "tags").of(d.key("post")).remove(d.keys("tag")),
  setEditor: (m, d) => builder(m).relation(Post, "editor").of(d.key("post")).set(d.key("author")),
} satisfies Record<string, (m: EntityManager, d: Dice) => Promise<unknown>>;

export interface Operation {
  name: keyof typeof OPERATIONS;
  rolls: number[];
}

/** A transaction, or a savepoint if it is inside another. */
export interface Block {
  steps: Step[];
  commit: boolean;
}

export type Step = Operation | Block;

const OPERATION_NAMES = Object.keys(OPERATIONS) as Operation["name"][];

const operation = fc.record(
  {
    name: fc.noBias(fc.constantFrom(...OPERATION_NAMES)),
    rolls: fc.array(fc.noBias(fc.nat(255)), { minLength: 6, maxLength: 6 }),
  },
  { noNullPrototype: true },
);

function step(depth: number): fc.Arbitrary<Step> {
  if (depth === 0) return operation;
  const block = fc.record(
    { steps: fc.array(step(depth - 1), { minLength: 1, maxLength: 4 }), commit: fc.constantFrom(true, true, false) },
    { noNullPrototype: true },
  );
  return fc.oneof({ arbitrary: operation, weight: 4 }, { arbitrary: block, weight: 1 });
}

export const steps = fc.array(step(2), { minLength: 1, maxLength: 16, size: "max" });

export function perform(manager: EntityManager, { name, rolls }: Operation, rows: Dump): Promise<unknown> {
  let thrown = 0;
  const below = (limit: number) => rolls[thrown++ % rolls.length] % limit;
  const all = (table: string) =>
    [...rows.keys()]
      .filter((record) => record.startsWith(`${table} `))
      .map((record) => Number(record.slice(table.length)))
      .sort((a, b) => a - b);
  const key = (table: string) => all(table)[below(all(table).length)] ?? 99;
  const keys = (table: string) => {
    const mask = below(256);
    return all(table).filter((_, at) => mask & (1 << (at % 8)));
  };
  return OPERATIONS[name](manager, {
    below,
    key,
    keys,
    stub: (table) => ({ id: key(table) }),
    stubs: (table) => keys(table).map((id) => ({ id })),
    word: () => "abcdefghij"[below(10)],
  });
}
