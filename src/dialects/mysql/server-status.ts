import type { TransactionOutcome, TransactionStatus } from "../../model/transaction-dialect";
import { controlsAmong, statementSplitter } from "../shared/transaction-sql";

const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;

export const statementsOf = statementSplitter({
  // The server runs what a comment that starts with an exclamation mark holds.
  comment: /(?:#|--(?=\s)).*|\/\*M?!\d*|\/\*[^]*?\*\/|\*\//,
  string: /'[^'\\]*(?:\\[^][^'\\]*)*'/,
  identifier: /`[^`]*`|"[^"\\]*(?:\\[^][^"\\]*)*"/,
});

const NEVER_COMMITS = /^(?:\(|SELECT|INSERT|UPDATE|DELETE|REPLACE|WITH|SAVEPOINT|RELEASE|ROLLBACK)/i;
/** Statements that may end a transaction either way, or leave that for later. */
const OPAQUE = /^(?:CALL|EXECUTE|BEGIN NOT ATOMIC|IF|CASE|LOOP|WHILE|REPEAT|FOR|XA PREPARE)\b/i;

/**
 * Follows the commands of one connection of `mysql2` or `mysql`. The answer to a statement without rows carries the
 * server's status flags. One with rows leaves them as they were, and after an error they are unknown: a deadlock rolls
 * back, and DDL commits even if it then fails.
 */
export class ServerStatus {
  /** The flags do not tell of `LOCK TABLES`, so this goes by the SQL, and errs towards yes. */
  tablesLocked = false;
  ended: TransactionOutcome | undefined;

  #flags = 0;
  #sent = 1;
  /** The number of the last command after which the flags are known. */
  #known = 0;
  /** Whether a statement that commits implicitly may have failed since. */
  #mayHaveCommitted = false;

  constructor(connection: any) {
    const { addCommand } = connection;
    if (!addCommand) {
      connection.on("enqueue", (command: any) => this.#follow(command, "_callback"));
      return;
    }
    connection.addCommand = (command: any): unknown => {
      this.#follow(command, "onResult");
      return addCommand.call(connection, command);
    };
  }

  get status(): TransactionStatus | undefined {
    return this.#known === this.#sent ? statusOf(this.#flags) : undefined;
  }

  #follow(command: any, callbackName: string): void {
    const number = ++this.#sent;
    const text: unknown = command.sql ?? command.statement?.query;
    const statements = statementsOf(text);
    if (statements.some((each) => /^(?:LOCK|FLUSH(?: \w+)?) TABLES?\b/i.test(each))) this.tablesLocked = true;
    const callback = command[callbackName];
    if (!callback) return;
    const answered = this.#answered.bind(this, number, statements);
    command[callbackName] = function (this: unknown, ...answer: [any, any, any]): unknown {
      // Of the commands without SQL, one has flags to show: the ping that `mysql` sends before it lends a connection.
      if (text !== undefined || answer[1]?.serverStatus !== undefined) answered(...answer);
      return callback.apply(this, answer);
    };
  }

  #answered(number: number, statements: string[], error: any, result: any, fields: unknown[] | undefined): void {
    if (error) {
      if (error.code === "ER_LOCK_DEADLOCK") this.ended ??= "rolledBack";
      this.#mayHaveCommitted ||= !statements.every((each) => NEVER_COMMITS.test(each));
      return;
    }
    const wasKnown = this.#known === number - 1;
    const verbs = controlsAmong(statements).map(({ verb }) => verb);
    // START TRANSACTION commits the one before it, and AND CHAIN begins the next, so the flags show neither end.
    const ending = verbs.find((verb) => verb === "begin" || verb === "commit" || verb === "rollback");
    if (ending === "rollback")
      this.ended ??= statements.length === 1 && !this.#mayHaveCommitted ? "rolledBack" : "unknown";
    else if (ending) this.ended ??= "committed";
    if (/^(?:UNLOCK TABLES?\b|START TRANSACTION\b|BEGIN$)/i.test(statements.at(-1) ?? "")) this.tablesLocked = false;

    // Several results come as a list, in which those without rows have no fields.
    const withoutRows = Array.isArray(result) ? fields?.flatMap((each, at) => (each ? [] : result[at])) : [result];
    for (const { serverStatus } of withoutRows ?? []) {
      if (this.#flags & IN_TRANSACTION && !(serverStatus & IN_TRANSACTION)) {
        this.ended ??= wasKnown && !statements.some((each) => OPAQUE.test(each)) ? "committed" : "unknown";
      }
      this.#flags = serverStatus;
      this.#known = number;
      this.#mayHaveCommitted = false;
    }
    if (wasKnown) this.#known = number;
  }
}

/** With `autocommit = 0` a write begins a transaction, which is the application's to end. */
export function statusOf(flags: number): TransactionStatus {
  return flags & IN_TRANSACTION || !(flags & AUTOCOMMIT) ? "open" : "idle";
}
