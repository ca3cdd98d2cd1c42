/** A column of a result. mysql2 and mysql each have a name of their own for the id of its collation. */
export interface Field {
  name: string;
  orgName: string;
  characterSet?: number;
  charsetNr?: number;
}

export type Done = (error: unknown, rows?: Record<string, unknown>[], fields?: Field[]) => void;
export type Query = (statement: string | { sql: string }, values?: unknown, done?: Done) => unknown;
