// Triggers cannot see temporary tables, and another program has none of our functions. So the context is the one row
// of a real table, which is there only inside the transaction that holds the write lock.

export const CONTEXT_TABLE = "versioning_context";

/** A UUID of version 7 for this millisecond. `rest` is SQL for its last twelve digits. */
function uuid(rest: string): string {
  const time = "CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)";
  return `printf('%08x-%04x-7000-8000-%s', ${time} >> 16, ${time} & 65535, ${rest})`;
}

// `removed` refers to no row, so where foreign keys are on, a transaction that leaves its context cannot commit.
export const CREATE_CONTEXT_TABLE = `CREATE TABLE IF NOT EXISTS ${CONTEXT_TABLE} (
  slot INTEGER PRIMARY KEY DEFAULT 1 CHECK (slot = 1),
  actor_type TEXT, actor_id TEXT, comment TEXT, metadata TEXT CHECK (metadata IS NULL OR json_type(metadata) = 'object'), label TEXT,
  paused INTEGER, own TEXT, since TEXT,
  changeset_id TEXT NOT NULL DEFAULT (${uuid("lower(hex(randomblob(6)))")}),
  removed INTEGER DEFAULT 0 REFERENCES ${CONTEXT_TABLE} (slot) DEFERRABLE INITIALLY DEFERRED
) WITHOUT ROWID`;

export function fromContext(value: string): string {
  return `(SELECT ${value} FROM ${CONTEXT_TABLE})`;
}

// SQLite cannot name a transaction, but its clock stands still during a statement.
export const CHANGESET = `coalesce(${fromContext("changeset_id")}, ${uuid("'000000000000'")})`;
