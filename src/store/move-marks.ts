import { raw, type Sql } from "../base/sql/sql";
import type { VersionStore } from "../model/version-store";

// The two sides of a move name each other in their metadata. Erasing finds a record's other histories by these marks.

const DIRECTIONS = ["movedFrom", "movedTo"] as const;
export type Direction = (typeof DIRECTIONS)[number];

type Store = Pick<VersionStore, "dialect">;

/** A part of the key that the row under `alias` names as the other side of its move. */
export function partOfMove(store: Store, alias: string, direction: Direction, part: "entityType" | "entityId"): Sql {
  const { states } = store.dialect;
  return raw(states.memberText(states.member(`${alias}.metadata`, direction), part));
}

/** The condition that the row under `alias` has a mark. An application's own metadata may use the same names. */
export function hasMoveMark(store: Store, alias: string, directions: readonly Direction[] = DIRECTIONS): Sql {
  const tests = directions.map((direction) => `${partOfMove(store, alias, direction, "entityType").text} IS NOT NULL`);
  return raw(`(${tests.join(" OR ")})`);
}

/** The condition that the version under `alias` is the creation or the deletion that a move made. */
export function isSideOfMove(store: Store, alias: string): Sql {
  return raw(`CASE WHEN ${alias}.inherited THEN FALSE
    WHEN ${alias}.event = 'create' THEN ${hasMoveMark(store, alias, ["movedFrom"]).text}
    WHEN ${alias}.event = 'delete' THEN ${hasMoveMark(store, alias, ["movedTo"]).text} ELSE FALSE END`);
}

/** For an UPDATE of versions: their metadata with nothing but its mark. */
export function onlyMoveMark({ dialect: { states } }: Store): Sql {
  const marks = DIRECTIONS.map((key) => {
    const mark = states.member("metadata", key);
    return `WHEN ${states.memberText(mark, "entityType")} IS NOT NULL THEN ${states.wrap(key, mark)}`;
  });
  return raw(`CASE ${marks.join(" ")} END`);
}
