import fc from "fast-check";
import { type EntityVersion, VersionRepository } from "typeorm-versioned";
import { blog, blogEntities } from "../../fixtures/team-posts";
import { describeEachCapture } from "../../support/capture-modes";
import { observe, recordName } from "../../support/history-check";
import { reseed } from "../../support/seeding";
import { steps } from "./operations";
import { type Check, oneVersionPerChange, play, runsOf, TIMEOUT } from "./player";

interface Keep {
  count: number;
  first?: boolean;
  onWrite?: boolean;
}

/** What pruning must not change of a version, even if that was a patch on one that went. */
const content = ({ id, version, event, state, previous, createdAt }: EntityVersion) =>
  ({ id, version, event, state, previous, createdAt }) as const;

/** Each change makes a version as if all were kept, and then exactly those past the limit are gone. */
function prunedTo({ count, first, onWrite = true }: Keep): Check {
  return async (before, written, actor, manager) => {
    if (!onWrite) await new VersionRepository(manager).prune();
    const after = onWrite ? written : await observe(manager, blog);
    const known = new Set(before.versions.map(({ id }) => id));
    const all = [...before.versions, ...after.versions.filter(({ id }) => !known.has(id))];
    oneVersionPerChange(before, { ...after, versions: all }, actor);
    const kept = all.filter((version) => {
      const history = all.filter((other) => recordName(other) === recordName(version));
      return history.slice(-count).includes(version) || (first && history[0] === version);
    });
    expect(after.versions.map(content)).toEqual(kept.map(content));
    return after;
  };
}

describeEachCapture("random writes with diff storage", (db) => {
  const cases: [string, Keep | undefined][] = [
    ["keep every state readable", undefined],
    ["keep the first version and the last two through prune()", { count: 2, first: true, onWrite: false }],
  ];
  if (db.mode === "subscriber") cases.push(["keep the last two versions as they go", { count: 2 }]);

  it.each(cases)(
    "%s",
    async (_title, keep) => {
      const { dataSource } = await db.open(blogEntities, { storage: "diff", keep });
      const { manager } = dataSource;
      let [patches, highest] = [0, 0];
      const property = fc.asyncProperty(steps, async (sequence) => {
        await reseed(dataSource, db.kind, blog.seed);
        let moment = await observe(manager, blog);
        for (const step of sequence)
          moment = await play(manager, step, moment, keep ? prunedTo(keep) : oneVersionPerChange);
        patches += (await manager.query("SELECT id FROM entity_version WHERE base_version IS NOT NULL")).length;
        highest = Math.max(highest, ...moment.versions.map(({ version }) => version!));
      });
      await fc.assert(property, runsOf(4));
      // The run was long enough to store patches and to pass the limits.
      expect(patches).toBeGreaterThan(0);
      expect(highest).toBeGreaterThan(3);
    },
    TIMEOUT,
  );
});
