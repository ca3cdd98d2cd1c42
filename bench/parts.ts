import type { DatabaseKind } from "../test/support/database-kinds";
import { measureClone, measureMove } from "./copy";
import { measureGrowth } from "./growth/measure";
import { measureIndexedHistory } from "./indexed-history";
import { measureLookups } from "./lookups";
import { measureMillion } from "./million-rows";
import { measureRepair } from "./repair";
import { measureStorage } from "./storage-size";

/** The parts of the benchmark besides the writes. */
export const PARTS: Record<string, (kind: DatabaseKind, size?: number, rounds?: number) => Promise<void>> = {
  async growth(kind, size = 10_000_000, rounds = 21) {
    if (kind === "postgres") await measureGrowth(size, rounds);
  },
  lookups: measureLookups,
  indexed: measureIndexedHistory,
  storage: measureStorage,
  million: measureMillion,
  clone: measureClone,
  move: measureMove,
  repair: measureRepair,
};
