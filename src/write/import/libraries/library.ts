import type { State } from "../../../../entities/state";
import type { TimeZone } from "../../../base/time-zone";
import type { Model } from "../../../model/model";
import type { StoredEntry } from "../entries";

/** A row of another library's table. */
export interface LibraryRow {
  /** Each column as text, by its name. */
  text: Record<string, string | null>;
  id: string;
  createdAt: Date;
  /** Where the table mirrors the entity's columns: those, in stored form. */
  mirrored: State;
}

/** What is known beside the rows of one record. */
export interface Setting {
  model: Model;
  zone: TimeZone;
  actorType: string | null;
  /** The record's row as it is today, and whether this package has recorded a version of it. */
  live: State | undefined;
  isRecorded: boolean;
  /** The table's columns that are not the library's own. */
  added: string[];
}

/** `undefined` for a row that does not tell the record's state. */
export type LibraryEntry = Omit<StoredEntry, "distinction" | "createdAt"> | undefined;

/** How one library keeps history. Columns are named as by default; letter case and underscores do not matter. */
export interface Library {
  table?: string;
  /** A library without `type` and `key` has a table for each entity, with that entity's columns. */
  columns: { id: string; time: string; type?: string; key?: string };
  /** Its other columns. */
  required: string[];
  optional: string[];
  /** Whether it writes times in UTC by default. Otherwise they are read as TypeORM reads them. */
  usesUtc: boolean;
  /** The texts of the parts of a key. */
  keyParts?(key: string): string[];
  /** One for each of the rows of one record, which are in order. */
  entries(rows: readonly LibraryRow[], setting: Setting): LibraryEntry[];
}

/** What users add to such tables becomes the version's metadata. */
export function addedValues({ text }: LibraryRow, { added, model }: Setting): Record<string, unknown> | null {
  // Such a column is often a copy of one of the record's.
  const isIgnored = (name: string): boolean => model.hiddenIn("update").includes(name);
  const values = added
    .filter((name) => text[name] !== null && !isIgnored(name))
    .map((name) => [name, text[name]] as const);
  return values.length > 0 ? Object.fromEntries(values) : null;
}

export function actorOf(id: string | null | undefined, { actorType }: Setting): StoredEntry["actor"] {
  return id ? { type: actorType, id } : null;
}
