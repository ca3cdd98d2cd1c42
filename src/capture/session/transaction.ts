import { randomUUID } from "node:crypto";
import type { QueryRunner } from "typeorm";
import type { TransactionOutcome } from "../../model/transaction-dialect";

/** `runner` is the one on which the transaction was seen to end. */
export type Callback = (runner?: QueryRunner) => unknown;

/** A UUID of version 7: being ordered by time keeps the index on it compact. */
export function newChangesetId(): string {
  const now = Date.now();
  // In two parts, since a number beyond 32 bits is slow to spell.
  const [high, low] = [Math.floor(now / 0x10000), now & 0xffff];
  return `${high.toString(16).padStart(8, "0")}-${low.toString(16).padStart(4, "0")}-7${randomUUID().slice(15)}`;
}

/** One outermost transaction, and what is to happen when it ends. */
export class Transaction {
  /** Set when the database will only roll it back. */
  failed = false;
  /** Once it has ended. */
  outcome: TransactionOutcome | undefined;
  /** Whatever the plugin must remember for as long as it lasts. */
  readonly notes = new Map<unknown, unknown>();

  #changesetId: string | undefined;
  readonly #entries: { savepoint?: string; onCommit?: Callback; onRollback?: Callback }[] = [];
  readonly #due: Callback[] = [];
  readonly #readBacks: Callback[] = [];

  /** `isOwn` if the plugin began it, for one operation. */
  constructor(readonly isOwn = false) {}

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

  get hasCallbacks(): boolean {
    return (
      this.#due.length + this.#readBacks.length > 0 || this.#entries.some((entry) => entry.savepoint === undefined)
    );
  }

  /** Dropped if a savepoint that is open now is rolled back. */
  afterCommit(onCommit: Callback): void {
    this.#entries.push({ onCommit });
  }

  /** Called once the transaction has ended, if it or a savepoint that is open now was rolled back. */
  afterRollback(onRollback: Callback): void {
    this.#entries.push({ onRollback });
  }

  /** For what reads back what was committed: called unless the whole transaction is known to have rolled back. */
  atCommit(readBack: Callback): void {
    this.#readBacks.unshift(readBack);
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
  end(outcome: TransactionOutcome): Callback[] {
    this.outcome = outcome;
    if (outcome === "unknown") return [...this.#due, ...this.#readBacks];
    if (outcome !== "committed") return [...this.#due, ...this.#entries.flatMap((entry) => entry.onRollback ?? [])];
    return [...this.#due, ...this.#readBacks, ...this.#entries.flatMap((entry) => entry.onCommit ?? [])];
  }

  #find(name: string): number {
    return this.#entries.findLastIndex((entry) => entry.savepoint === name);
  }
}
