// SQLite has no wire, so these are statements, as better-sqlite3 reports them.
import { describeEachCapture } from "../support/capture-modes";
import { addedRoundTrips, type WriteName } from "../support/round-trips";

/** Seven of each are fixed and take microseconds: the savepoint, the lock, the schema's version and the last rowid. */
const BY_SUBSCRIBER: Record<WriteName, number> = {
  "save() of a new one": 8,
  "save() of a changed one": 11,
  "update(id)": 11,
  "softDelete(id)": 11,
  "upsert()": 12,
  "adding a link": 11,
  "saving a graph": 9,
  "a cascading delete": 15,
};

const each = (count: (bySubscriber: number) => number) =>
  Object.fromEntries(Object.entries(BY_SUBSCRIBER).map(([name, own]) => [name, count(own)]));

describeEachCapture(
  "the statements that are added to a write",
  (db) => {
    const usual = (bySubscriber: number): number => (db.mode === "triggers" ? 6 : bySubscriber);

    it.each(["defaults", "an afterLoad subscriber"] as const)("are these with %s", async (variant) => {
      expect(await addedRoundTrips(db, variant)).toEqual(each(usual));
    });

    it("are one more with a listener, which reads the versions back", async () => {
      expect(await addedRoundTrips(db, "a created listener")).toEqual(each((count) => usual(count) + 1));
    });
  },
  ["sqlite"],
);
