import { diffChars } from "diff";

/** A name without the case and punctuation that tell `passwordHash` from `password_hash`. */
export function plainName(name: string): string {
  return name.toLowerCase().replace(/[ _-]/g, "");
}

/** How many letters have to be added and removed to turn one name into the other. */
export function editsBetween(name: string, other: string): number {
  return diffChars(name, other).reduce((sum, part) => sum + (part.added || part.removed ? part.count : 0), 0);
}
