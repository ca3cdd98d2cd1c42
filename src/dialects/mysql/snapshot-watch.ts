import type { SnapshotState } from "../../model/transaction-dialect";

const BEGINS = /^(?:START TRANSACTION(?: READ WRITE)?|BEGIN(?: WORK)?)$/i;
const READS_NOTHING = /^(?:SAVEPOINT|RELEASE SAVEPOINT|ROLLBACK TO|SET @versioning_)/i;
const WRITES = /^\s*(?:INSERT|UPDATE|DELETE)\s/i;

/**
 * InnoDB takes a transaction's snapshot at its first plain read. No status tells whether that has happened, so this
 * goes by the SQL that a connection sends, and takes whatever it does not know for such a read.
 */
export class SnapshotWatch {
  state: SnapshotState = "taken";

  follow(statement: string): void {
    if (BEGINS.test(statement)) this.state = "none";
    else if (this.state === "taken") return;
    else if (/\bselect\b/i.test(statement)) this.state = "taken";
    else if (WRITES.test(statement)) this.state = "afterWrites";
    else if (!READS_NOTHING.test(statement)) this.state = "taken";
  }

  /** The transaction has ended, or a statement has failed. */
  forget(): void {
    this.state = "taken";
  }
}
