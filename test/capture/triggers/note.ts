import { EntitySchema, type EntitySchemaColumnOptions } from "typeorm";
import type { VersioningOptions } from "typeorm-versioned";
import type { TestDatabase } from "../../support/databases";

const id = { type: Number, primary: true, generated: true } as const;

export const Label = new EntitySchema<any>({ name: "label", columns: { id } });

/** A note with links, and with these text columns. */
export function noteWith(...names: string[]): EntitySchema<any> {
  const text: EntitySchemaColumnOptions = { type: "text", nullable: true };
  return new EntitySchema<any>({
    name: "note",
    columns: { id, ...Object.fromEntries(names.map((name) => [name, text])) },
    relations: { labels: { type: "many-to-many", target: "label", joinTable: { name: "note_label" } } },
  });
}

export const Note = noteWith("title");

export function underTriggers(note = Note, options: VersioningOptions = {}): VersioningOptions {
  return { entities: [note], capture: "triggers", ...options };
}

export async function openNotes(db: TestDatabase, options?: VersioningOptions, overrides = {}) {
  const opened = await db.open([Note, Label], underTriggers(Note, options), overrides);
  await opened.versions.installTriggers();
  return { ...opened, notes: opened.dataSource.getRepository(Note) };
}
