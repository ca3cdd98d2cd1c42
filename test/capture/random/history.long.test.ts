import fc from "fast-check";
import { blog, blogEntities } from "../../fixtures/team-posts";
import { describeEachCapture } from "../../support/capture-modes";
import { observe } from "../../support/history-check";
import { reseed } from "../../support/seeding";
import { steps } from "./operations";
import { oneVersionPerChange, play, runsOf, TIMEOUT } from "./player";

describeEachCapture("random writes", (db) => {
  it(
    "leave one version for each change that they commit, and no other",
    async () => {
      const { dataSource } = await db.open(blogEntities);
      const events = new Set<string>();
      const property = fc.asyncProperty(steps, async (sequence) => {
        await reseed(dataSource, db.kind, blog.seed);
        let moment = await observe(dataSource.manager, blog);
        const changesets = new Set(moment.versions.map(({ changesetId }) => changesetId));
        for (const step of sequence) {
          const known = moment.versions.length;
          moment = await play(dataSource.manager, step, moment, oneVersionPerChange);

          const added = moment.versions.slice(known);
          const own = new Set(added.filter(({ event }) => event !== "baseline").map((each) => each.changesetId));
          if (!("name" in step && step.name === "saveWithoutTransaction")) expect(own.size).toBeLessThanOrEqual(1);
          expect([...own].filter((id) => changesets.has(id))).toEqual([]);
          own.forEach((id) => changesets.add(id));
          added.forEach(({ event }) => events.add(event));
        }
      });
      await fc.assert(property, runsOf(15));
      expect([...events].sort()).toEqual(["baseline", "create", "delete", "recover", "softDelete", "update"]);
    },
    TIMEOUT,
  );
});
