import { isMysql } from "../support/database-kinds";
import { describeEachDatabase } from "../support/databases";
import { addedRoundTrips, type Variant, VARIANTS, type WriteName } from "../support/round-trips";

/** Without any of the variants, and what `keep` adds to that. MySQL has no compound statements. */
const ADDED: Record<WriteName, Record<"mariadb" | "mysql", [plain: number, keep: number]>> = {
  "save() of a new one": { mariadb: [3, 0], mysql: [6, 0] },
  "save() of a changed one": { mariadb: [3, 1], mysql: [7, 4] },
  "update(id)": { mariadb: [3, 1], mysql: [8, 4] },
  "softDelete(id)": { mariadb: [3, 1], mysql: [8, 4] },
  "upsert()": { mariadb: [6, 1], mysql: [15, 4] },
  "adding a link": { mariadb: [3, 1], mysql: [8, 4] },
  "saving a graph": { mariadb: [4, 0], mysql: [11, 0] },
  "a cascading delete": { mariadb: [5, 3], mysql: [14, 9] },
};

function expected(variant: Variant, listening = variant === "a created listener"): Record<string, number> {
  const counts = Object.entries(ADDED).map(([name, servers]) => {
    const [plain, keep] = servers[isMysql() ? "mysql" : "mariadb"];
    return [name, plain + (variant === "keep" ? keep : 0) + (listening ? 1 : 0)] as const;
  });
  return Object.fromEntries(counts);
}

describeEachDatabase(
  "the round trips that a write gains",
  (db) => {
    it.each(VARIANTS)("with %s", async (variant) => {
      expect(await addedRoundTrips(db, variant)).toEqual(expected(variant));
    });

    it("with both a listener and keep", async () => {
      expect(await addedRoundTrips(db, "a created listener", { keep: { count: 1 } })).toEqual(expected("keep", true));
    });
  },
  ["mariadb"],
);
