import type { EntityManager, EntityMetadata, ObjectLiteral } from "typeorm";

/** What happens to one row. An insert has no `stored` entity, and a removal none that is `written`. */
export interface EntityChange {
  metadata: EntityMetadata;
  stored?: ObjectLiteral;
  written?: ObjectLiteral;
  /** Of an update: the names of the columns that it changes. */
  columns?: readonly string[];
}

/** Runs entity listeners and subscribers, and gives them this manager, also where its runner stands in for another. */
export function broadcast(
  { queryRunner }: EntityManager,
  when: "Before" | "After",
  { metadata, stored, written, columns = [] }: EntityChange,
): Promise<void> {
  const broadcaster = Object.create(queryRunner!.broadcaster, { queryRunner: { value: queryRunner } });
  const id = metadata.getEntityIdMap(stored ?? written);
  if (!stored) return broadcaster.broadcast(`${when}Insert`, metadata, written, id);
  if (!written) return broadcaster.broadcast(`${when}Remove`, metadata, stored, stored, id);
  const changed = metadata.columns.filter(({ databaseName }) => columns.includes(databaseName));
  const relations = new Set(changed.flatMap(({ relationMetadata }) => relationMetadata ?? []));
  const own = changed.filter(({ isVirtual }) => !isVirtual);
  return broadcaster.broadcast(`${when}Update`, metadata, written, stored, own, [...relations]);
}
