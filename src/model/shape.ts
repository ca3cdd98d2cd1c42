import { createHash } from "node:crypto";
import type { EntityMetadata } from "typeorm";
import type { VersionEvent } from "../../entities/entity-version";
import type { Column } from "./column";
import type { Link } from "./link";
import type { Model } from "./model";
import type { Table } from "./table";

/** What SQL is to record of a model: all that it stores, or in the middle of a migration the part that exists. */
export interface Shape {
  model: Model;
  columns: readonly Column[];
  links: readonly Link[];
  /** Default: every column of the table exists. */
  existing?: (column: Column) => boolean;
}

export function wholeShape(model: Model): Shape {
  return { model, columns: model.columns, links: model.links };
}

/** The keys of a state. */
export function keysOf({ columns, links }: Shape): string[] {
  return [...columns, ...links].map(({ name }) => name);
}

/** The events of writes that `auto` lets make a version. */
export function automaticEvents({ options: { auto = true } }: Model): VersionEvent[] {
  const events = { create: ["create"], update: ["update", "recover"], delete: ["delete", "softDelete"] } as const;
  const kinds = Object.keys(events) as (keyof typeof events)[];
  return kinds.filter((kind) => auto === true || (auto && auto[kind] !== false)).flatMap((kind) => events[kind]);
}

/** SQL spells such a number otherwise than JavaScript, so it would give the record another `entityId`. */
export function hasFloatKey({ key }: Model): boolean {
  return key.some(({ metadata }) => /float|real|double/.test(String(metadata.type)));
}

export function digest(value: unknown, length: number): string {
  return createHash("sha256").update(JSON.stringify(value)).digest("hex").slice(0, length);
}

const stems = new WeakMap<object, string>();
const spellings = new WeakMap<object, string>();

/** A table's path as the names and fingerprints of its triggers have it. */
export function pathInTriggers(metadata: EntityMetadata): string {
  return spellings.get(metadata) ?? metadata.tablePath;
}

export function spellInTriggers(all: readonly EntityMetadata[], spell: (metadata: EntityMetadata) => string): void {
  for (const metadata of all) {
    spellings.set(metadata, spell(metadata));
    stems.delete(metadata);
  }
}

/** The prefix of the names of a table's triggers and functions. It needs no quoting. */
export function stemOf({ metadata }: Pick<Table, "metadata">): string {
  if (stems.has(metadata)) return stems.get(metadata)!;
  const readable = metadata.tableName.toLowerCase().replace(/[^a-z0-9]+/g, "_");
  const stem = `versioning_${readable.slice(0, 20)}_${digest(pathInTriggers(metadata), 8)}`;
  stems.set(metadata, stem);
  return stem;
}
