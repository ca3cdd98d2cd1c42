import type { Done, Query } from "./driver-query";

// `sql_select_limit` cuts a result short without a word, and rows that capture does not see get no version.

const NO_LIMIT = "18446744073709551615";
// Its own LIMIT overrides even a setting of 0.
const IS_LIMITED = `SELECT 1 FROM DUAL WHERE @@sql_select_limit < ${NO_LIMIT} LIMIT 1`;
const LIFT = `SET @versioning_limit = @@sql_select_limit, sql_select_limit = ${NO_LIMIT}`;
const RESTORE = "SET sql_select_limit = @versioning_limit";

/** Runs the reads of one connection without its `sql_select_limit`. It asks once whether there is any. */
export class SelectLimit {
  #isSet: boolean | undefined;
  #reads = 0;
  /** Of the statement that was to lift the limit. */
  #failure: unknown;

  constructor(private readonly query: Query) {}

  forget(): void {
    this.#isSet = undefined;
  }

  lifted(read: (done: Done) => unknown, done: Done): unknown {
    const { query } = this;
    if (this.#isSet === false) return read(done);
    if (this.#isSet === undefined) {
      return query(IS_LIMITED, [], (failure, rows = []) => {
        if (failure) return done(failure);
        this.#isSet = rows.length > 0;
        this.lifted(read, done);
      });
    }
    // Reads may overlap. The driver sends in order, so the first lifts the limit for all, and the last puts it back.
    if (this.#reads++ === 0) query(LIFT, [], (failure) => (this.#failure = failure));
    return read((error, ...result) => {
      const failure = this.#failure ?? error;
      if (--this.#reads > 0 || this.#failure) return done(failure, ...result);
      query(RESTORE, [], (last) => done(failure ?? last, ...result));
    });
  }
}
