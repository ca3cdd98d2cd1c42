/** A column's value as history holds it; docs/format.md gives the form for each column type. */
export type StoredValue = string | number | boolean | null | StoredValue[] | { [tag: string]: string };

/** Stored values by column name, and lists of linked keys by junction table name. */
export type State = Record<string, StoredValue>;
