import type { TransactionOutcome, TransactionStatus } from "../../model/transaction-dialect";
import { controlsAmong, statementSplitter } from "../shared/transaction-sql";
import { bodyOf, START } from "./compound";
import { SnapshotWatch } from "./snapshot-watch";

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
  /** The session's isolation level, where it is known. */
  isSerializable: boolean | undefined;
  ended: TransactionOutcome | undefined;
  readonly snapshot = new SnapshotWatch();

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
    const body = bodyOf(text);
    const statements = body === undefined ? statementsOf(text) : controlsOfOwn(body);
    for (const each of body === undefined ? statements : partsOfOwn(body)) this.snapshot.follow(each);
    if (body === undefined && statements.length === 0 && typeof text === "string") this.snapshot.follow(text);
    if (statements.some((each) => /^(?:LOCK|FLUSH(?: \w+)?) TABLES?\b/i.test(each))) this.tablesLocked = true;
    if (statements.some((each) => /^SET .*(?:SESSION.*ISOLATION|_isolation)/i.test(each)))
      this.isSerializable = undefined;
    const callback = command[callbackName];
    if (!callback) return;
    const answered = this.#answered.bind(this, number, statements, body !== undefined);
    command[callbackName] = function (this: unknown, ...answer: [any, any, any]): unknown {
      // Of the commands without SQL, one has flags to show: the ping that `mysql` sends before it lends a connection.
      if (text !== undefined || answer[1]?.serverStatus !== undefined) answered(...answer);
      return callback.apply(this, answer);
    };
  }

  #answered(
    number: number,
    statements: string[],
    isOwn: boolean,
    error: any,
    result: any,
    fields: unknown[] | undefined,
  ): void {
    if (error) {
      if (error.code === "ER_LOCK_DEADLOCK") this.ended ??= "rolledBack";
      // A compound statement of the plugin's commits only at its end, so not if the server says that it failed.
      const stoppedEarly = isOwn && error.sqlState !== undefined;
      this.#mayHaveCommitted ||= !stoppedEarly && !statements.every((each) => NEVER_COMMITS.test(each));
      this.snapshot.forget();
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
      if (!(serverStatus & IN_TRANSACTION)) this.snapshot.forget();
      this.#flags = serverStatus;
      this.#known = number;
      this.#mayHaveCommitted = false;
    }
    if (wasKnown) this.#known = number;
  }
}

/** Of the plugin's own compound statements, only one that commits can end a transaction. */
function controlsOfOwn(body: string): string[] {
  return body.endsWith("; COMMIT") ? ["COMMIT"] : [];
}

/** Its `START TRANSACTION`, if it has one, and the rest. */
function partsOfOwn(body: string): string[] {
  return body.startsWith(`${START}; `) ? [START, body.slice(START.length + 2)] : [body];
}

/** With `autocommit = 0` a write begins a transaction, which is the application's to end. */
export function statusOf(flags: number): TransactionStatus {
  return flags & IN_TRANSACTION || !(flags & AUTOCOMMIT) ? "open" : "idle";
}
