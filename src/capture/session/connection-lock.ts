import { AsyncLocalStorage } from "node:async_hooks";

// For each connection's root lock, the lock that the running code was called under. Before Node 24 an AsyncLocalStorage
// slows every promise of the process, so it is used only around users' code, and switched off when none is running.
const enclosing = new AsyncLocalStorage<ReadonlyMap<ConnectionLock, ConnectionLock>>();
/** The outermost locks that are still held and under which `runInside()` was called. */
const usingStorage = new Set<ConnectionLock>();

/**
 * A mutex for one connection, so that no other statement comes between a write and its versions. On SQLite all callers
 * share a connection; elsewhere, parallel calls in one transaction do.
 *
 * Locks nest. Whoever takes a lock is given a child lock, on which the steps of its own work queue in the same way.
 */
export class ConnectionLock {
  readonly root: ConnectionLock;
  /** The work that was given this lock has finished. */
  #released = false;
  #taken = false;
  readonly #waiting: (() => void)[] = [];

  /** Once a lock is released, late work goes to its `successor`. */
  constructor(
    private readonly parent?: ConnectionLock,
    private readonly successor = parent,
  ) {
    this.root = parent?.root ?? this;
  }

  /**
   * The lock that the running code must take. That is this one, unless the code was called by `runInside()` of one of
   * its descendants: waiting here would then be waiting for its own caller.
   */
  get current(): ConnectionLock {
    const own = this.#nearestHeld();
    const caller = enclosing.getStore()?.get(this.root);
    if (!caller) return own;
    const inner = caller.#nearestHeld();
    return inner.#descendsFrom(own) ? inner : own;
  }

  /** Whether `take()` would not have to wait. */
  get isFree(): boolean {
    return !this.#taken && !this.#released;
  }

  async take<T>(work: (lock: ConnectionLock) => Promise<T>): Promise<T> {
    if (this.#taken) await new Promise<void>((resolve) => this.#waiting.push(resolve));
    this.#taken = true;
    const child = new ConnectionLock(this);
    try {
      return await work(child);
    } finally {
      // After a failure, steps that were started in parallel may still be queued on the child.
      if (child.#taken) await child.take(() => Promise.resolve());
      child.#release();
      const next = this.#waiting.shift();
      if (next) next();
      else this.#taken = false;
    }
  }

  /** Runs code, such as a user's hook, that may send queries but cannot be handed this lock. They queue on it. */
  runInside<T>(work: () => T): T {
    const outermost = this.#outermost();
    if (!outermost.#released) usingStorage.add(outermost);
    return enclosing.run(new Map(enclosing.getStore()).set(this.root, this), work);
  }

  /**
   * The same, for code that may start a write and not wait for it. If that write has not got the connection by the time
   * that `work` ends, it waits for the whole operation, and so cannot run in between two of its statements.
   */
  async runDetached<T>(work: () => Promise<T>): Promise<T> {
    const child = new ConnectionLock(this, this.root);
    try {
      return await child.runInside(work);
    } finally {
      while (child.#taken) await child.take(() => Promise.resolve());
      child.#release();
    }
  }

  #release(): void {
    this.#released = true;
    if (usingStorage.delete(this) && usingStorage.size === 0) enclosing.disable();
  }

  #outermost(): ConnectionLock {
    return this.parent && this.parent !== this.root ? this.parent.#outermost() : this;
  }

  #nearestHeld(): ConnectionLock {
    return this.#released ? this.successor!.#nearestHeld() : this;
  }

  #descendsFrom(ancestor: ConnectionLock): boolean {
    return this === ancestor || (this.parent !== undefined && this.parent.#descendsFrom(ancestor));
  }
}
