import { describeEachDatabase } from "../support/databases";
import { addedRoundTrips, VARIANTS } from "../support/round-trips";

const ADDED = {
  "save() of a new one": 0,
  "save() of a changed one": 0,
  "update(id)": 0,
  "softDelete(id)": 0,
  // The versions, and COMMIT where the write has no transaction around it.
  "upsert()": 2,
  "adding a link": 2,
  "saving a graph": 1,
  "a cascading delete": 2,
};

describeEachDatabase(
  "round trips added to a post with links and children",
  (db) => {
    it.each(VARIANTS)("are as few with %s", async (variant) => {
      expect(await addedRoundTrips(db, variant)).toEqual(ADDED);
    });

    it("are as few with diff storage and a listener, and without prepared statements", async () => {
      const options = { storage: "diff", preparedStatements: false } as const;
      expect(await addedRoundTrips(db, "a created listener", options)).toEqual(ADDED);
    });
  },
  ["postgres"],
);
