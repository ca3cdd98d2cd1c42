import { randomUUID } from "node:crypto";

export type Callback = () => unknown;

const CONTROL =
  /^\s*(?:(BEGIN|START\s+TRANSACTION)|(COMMIT|END)|(SAVEPOINT)|(RELEASE)|(ROLLBACK|ABORT))\b(?:\s+(?:TRANSACTION|WORK)\b)?(\s+TO\b)?(?:\s+SAVEPOINT\b)?\s*([^;]*);?\s*$/i;

export interface Control {
  verb: "begin" | "commit" | "savepoint" | "release" | "rollback" | "rollbackTo";
  name: string;
}

/** What TypeORM sends around each `save()`. */
const USUAL = new Map(["START TRANSACTION", "BEGIN TRANSACTION", "COMMIT"].map((text) => [text, parseControl(text)]));

/** What a statement does to the transaction, if anything. */
export function controlOf(text: string): Control | undefined {
  return text.length < 200 ? (USUAL.get(text) ?? parseControl(text)) : undefined;
}

function parseControl(text: string): Control | undefined {
  const match = CONTROL.exec(text);
  if (!match) return undefined;
  const [, begin, commit, savepoint, release, , to, name] = match;
  const undoing = to ? "rollbackTo" : "rollback";
  const verb = begin ? "begin" : commit ? "commit" : savepoint ? "savepoint" : release ? "release" : undoing;
  return { verb, name: name.trim().toLowerCase() };
}

/** A UUID of version 7: being ordered by time keeps the index on it compact. */
export function newChangesetId(): string {
  const time = Date.now().toString(16).padStart(12, "0");
  return `${time.slice(0, 8)}-${time.slice(8)}-7${randomUUID().slice(15)}`;
}

/** One outermost transaction, and what is to happen when it ends. */
export class Transaction {
  /** Set when the database will only roll it back. */
  failed = false;
  /** Whatever the plugin must remember for as long as it lasts. */
  readonly notes = new Map<unknown, unknown>();

  #changesetId: string | undefined;
  readonly #entries: { savepoint?: string; onCommit?: Callback; onRollback?: Callback }[] = [];
  readonly #due: Callback[] = [];

  /** `openedBy` is the savepoint that began it, as one can on SQLite. */
  constructor(readonly openedBy?: string) {}

  get changesetId(): string {
    return (this.#changesetId ??= newChangesetId());
  }

  /** Takes over the id that triggers give the transaction. */
  set changesetId(id: string) {
    this.#changesetId = id;
  }

  get hasSavepoints(): boolean {
    return this.#entries.some((entry) => entry.savepoint !== undefined);
  }

  /** Dropped if a savepoint that is open now is rolled back. */
  afterCommit(onCommit: Callback): void {
    this.#entries.push({ onCommit });
  }

  /** Called once the transaction has ended, if it or a savepoint that is open now was rolled back. */
  afterRollback(onRollback: Callback): void {
    this.#entries.push({ onRollback });
  }

  /** Called after a commit, whichever savepoints were rolled back. */
  atCommit(onCommit: Callback): void {
    this.#entries.unshift({ onCommit });
  }

  savepoint(name: string): void {
    this.#entries.push({ savepoint: name });
  }

  release(name: string): void {
    const index = this.#find(name);
    if (index >= 0) this.#entries.splice(index, 1);
  }

  rollbackTo(name: string): void {
    this.failed = false;
    const index = this.#find(name);
    if (index >= 0) this.#due.push(...this.#entries.splice(index + 1).flatMap((entry) => entry.onRollback ?? []));
  }

  /** Returns what is to be called. */
  end(committed: boolean): Callback[] {
    const outcome = committed && !this.failed ? "onCommit" : "onRollback";
    return [...this.#due, ...this.#entries.flatMap((entry) => entry[outcome] ?? [])];
  }

  #find(name: string): number {
    return this.#entries.findLastIndex((entry) => entry.savepoint === name);
  }
}
