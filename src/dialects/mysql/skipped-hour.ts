import type { EntityVersion } from "../../../entities/entity-version";
import { wallClock } from "../shared/value-text";
import { readClock } from "./driver-settings";

// The version table holds UTC, which the driver reads as a time of the process's zone. A time that this zone
// skips when its clocks go forward arrives as a later one, from which nothing tells it apart.

const INSTANTS = ["createdAt", "trashedAt"] as const;
const LONGEST_SKIP = 2 * 3_600_000;

/** Whether a loaded version has an instant that may be later than the stored one. */
export function mayBeMisdated(version: EntityVersion): boolean {
  return INSTANTS.some((property) => followsSkip(version[property]));
}

function followsSkip(instant: Date | null | undefined): boolean {
  if (!instant) return false;
  const local = readClock(wallClock(instant, 0), undefined);
  return new Date(local.getTime() - LONGEST_SKIP).getTimezoneOffset() > local.getTimezoneOffset();
}
