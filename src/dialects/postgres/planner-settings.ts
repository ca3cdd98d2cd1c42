import type { VersionStore } from "../../model/version-store";
import type { Around } from "./pipeline";
import { literal } from "./syntax";

/** Well above the size up to which the planner prefers a scan to a look-up. */
const SMALL_TABLE = 100 * 8192;

/** Statements that switch settings of the planner off, if `condition` holds, and put them back. */
export function switchedOff(settings: readonly string[], condition = "true", name?: string): Around {
  const saved = (setting: string): string => literal(`typeorm_versioned.${setting}`);
  const off = settings.map(
    (setting) => `CASE WHEN set_config(${saved(setting)}, current_setting('${setting}'), true) <> '' AND ${condition}
      THEN set_config('${setting}', 'off', true) END`,
  );
  const back = settings.map((setting) => `set_config('${setting}', current_setting(${saved(setting)}), true)`);
  return {
    before: { text: `SELECT ${off.join(", ")}`, values: [], name: name && `${name} on` },
    after: { text: `SELECT ${back.join(", ")}`, values: [], name: name && `${name} off` },
  };
}

const lookUps = new WeakMap<VersionStore, Map<string, Around>>();

/**
 * For statements that look up the versions of many records. While the version table is small, the planner would scan it
 * for each of them, and go on doing so as it grows. A scan that cannot be avoided then looks costly enough for JIT.
 */
export function byLookUps(stores: readonly VersionStore[]): Around {
  const names = [...new Set(stores)].map((store) => literal(store.sql.text));
  if (!lookUps.has(stores[0])) lookUps.set(stores[0], new Map());
  const known = lookUps.get(stores[0])!;
  const key = names.join();
  if (!known.has(key)) {
    const sizes = names.map((name) => `pg_relation_size(to_regclass(${name}))`);
    known.set(key, switchedOff(["enable_seqscan", "jit"], `least(${sizes.join(", ")}) < ${SMALL_TABLE}`, "look ups"));
  }
  return known.get(key)!;
}
