import type { EntityVersion } from "../../../entities/entity-version";
import type { VersionRepository } from "../../version-repository";
import type { Directory } from "./directory";

export type NamedActor = string | { type: string; id: string };

/** `user:7` for an entity, the text itself for a string, and `""` for nobody. */
export function actorText({ actorType, actorId }: Pick<EntityVersion, "actorType" | "actorId">): string {
  return actorType === null ? (actorId ?? "") : `${actorType}:${actorId}`;
}

/** The actor that a text stands for: a record if it starts with the name of an entity and a colon, or else itself. */
export function readActor({ runtime }: Directory, text: string): NamedActor {
  const [, name, id] = /^([^:]+):(.+)$/s.exec(text) ?? [];
  for (const { entityType: type, metadata } of runtime.catalog.tables) {
    if ([type, metadata.name].some((each) => each.toLowerCase() === name?.toLowerCase())) return { type, id };
  }
  return text;
}

/**
 * `job:7` may have been recorded as a string, or as a type and an id. Gives the reading that history knows.
 * A filter on that text shows every version that shows it, also those by an earlier record with that key.
 */
export async function findActor(directory: Directory, versions: VersionRepository, text: string): Promise<NamedActor> {
  const [, type, id] = /^([^:]+):(.+)$/s.exec(text) ?? [];
  for (const actor of type === undefined ? [] : [{ type, id }, readActor(directory, text)]) {
    const named = typeof actor === "string" ? actor : { ...actor, all: true };
    if ((await versions.byActor(named, { take: 1 })).length > 0) return named;
  }
  return text;
}
