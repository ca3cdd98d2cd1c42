import fc from "fast-check";
import type { SelectQueryBuilder } from "typeorm";
import { Author, blog, blogEntities, Comment, Post, Tag, Team } from "../../fixtures/team-posts";
import { describeEachCapture } from "../../support/capture-modes";
import { type Moment, observe, withoutMinor } from "../../support/history-check";
import { insertAsGiven, reseed } from "../../support/seeding";
import { dumpTables } from "../../support/table-dump";
import { steps } from "./operations";
import { play, runsOf, TIMEOUT } from "./player";

const RELATIONS = new Map<any, string[]>([
  [Post, ["author", "editor", "tags"]],
  [Comment, ["post", "parent"]],
  [Author, ["posts"]],
  [Tag, ["posts"]],
]);

/** These can change without a version. */
const UNTRACKED = ["views", "updatedAt", "revision"];

/** All entities with their relations, as plain data in a fixed order. */
async function loadAll(builderOf: (entity: any) => SelectQueryBuilder<any>) {
  const all: Record<string, unknown> = {};
  for (const [entity, relations] of RELATIONS) {
    const query = builderOf(entity).withDeleted().orderBy("e.id");
    for (const name of relations) query.leftJoinAndSelect(`e.${name}`, name).addOrderBy(`${name}.id`);
    const text = JSON.stringify(await query.getMany(), (key, value) => (UNTRACKED.includes(key) ? undefined : value));
    all[entity.name] = JSON.parse(text);
  }
  return all;
}

const comparable = (rows: Moment["rows"]) => Object.fromEntries([...rows].map(([at, row]) => [at, withoutMinor(row)]));

describeEachCapture("the past of random writes", (db) => {
  it.each(["snapshot", "diff"] as const)(
    "is what asOf() shows and what undo() brings back, with %s storage",
    async (storage) => {
      const { dataSource, versions } = await db.open(blogEntities, { storage });
      const { manager } = dataSource;
      let undone = 0;
      const property = fc.asyncProperty(steps, async (sequence) => {
        await reseed(dataSource, db.kind, blog.seed);
        await versions.backfill();
        let moment = await observe(manager, blog);
        const past = [];
        for (const step of sequence) {
          const before = moment;
          moment = await play(manager, step, before, () => {});
          const changesets = new Set(moment.versions.slice(before.versions.length).map((each) => each.changesetId));
          if (changesets.size === 0) continue;
          const entities = await loadAll((entity) => manager.createQueryBuilder(entity, "e"));
          past.push({ changesets: [...changesets], rowsBefore: before.rows, entities });
        }
        for (const { changesets, entities } of past) {
          expect(await loadAll((entity) => versions.asOf(entity, changesets.at(-1)!, "e"))).toEqual(entities);
        }

        // No history holds the team, so undo() could not bring it back for its authors.
        if (!(await manager.existsBy(Team, { id: 1 }))) await insertAsGiven(manager, Team, [{ id: 1, name: "news" }]);
        for (const { changesets, rowsBefore } of past.toReversed()) {
          for (const id of changesets.toReversed()) {
            expect(await versions.undo(id)).toMatchObject({ ok: true, conflicts: [] });
          }
          expect(comparable(await dumpTables(manager, blog))).toEqual(comparable(rowsBefore));
          undone++;
        }
        expect(await versions.verify()).toMatchObject({ ok: true, problems: [] });
      });
      await fc.assert(property, runsOf(3));
      expect(undone).toBeGreaterThan(5);
    },
    TIMEOUT,
  );
});
