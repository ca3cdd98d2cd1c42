import { AsyncLocalStorage } from "node:async_hooks";

// Before Node 24 it slows every promise of the process. So it is entered only where users' code runs during a turn, and
// switched off between such turns.
const enclosing = new AsyncLocalStorage<ReadonlyMap<ConnectionLock, ConnectionLock>>();
/** The outermost turns that are not over, and within which code was admitted. */
const entered = new Set<ConnectionLock>();

/**
 * The right to use a connection. Callers that share one, as all do on SQLite, take turns, so that nothing comes
 * between a write and its versions. Work within a turn takes turns of its own.
 */
export class ConnectionLock {
  readonly root: ConnectionLock;
  #over = false;
  #busy = false;
  readonly #waiting: (() => void)[] = [];

  constructor(private readonly parent?: ConnectionLock) {
    this.root = parent?.root ?? this;
  }

  /** The turn within which the running code is to wait: this one, unless it was admitted to one inside it. */
  get current(): ConnectionLock {
    const [own, inner] = [this.#open(), enclosing.getStore()?.get(this.root)];
    for (let lock = inner && inner.#open(); lock; lock = lock.parent) if (lock === own) return inner!.#open();
    return own;
  }

  /** Whether work could start within it at once. */
  get isFree(): boolean {
    return !this.#busy && !this.#over;
  }

  async take<T>(work: (lock: ConnectionLock) => Promise<T>): Promise<T> {
    if (this.#busy) await new Promise<void>((resolve) => this.#waiting.push(resolve));
    this.#busy = true;
    const lock = new ConnectionLock(this);
    try {
      return await work(lock);
    } finally {
      // After a failure, work that was started in parallel may still be waiting inside.
      if (lock.#busy) await lock.take(() => Promise.resolve());
      lock.#over = true;
      if (entered.delete(lock) && entered.size === 0) enclosing.disable();
      const next = this.#waiting.shift();
      if (next) next();
      else this.#busy = false;
    }
  }

  /** Runs code that may use the connection without knowing of this turn. */
  runInside<T>(work: () => T): T {
    const outermost = this.#outermost();
    if (!outermost.#over) entered.add(outermost);
    return enclosing.run(new Map(enclosing.getStore()).set(this.root, this), work);
  }

  #outermost(): ConnectionLock {
    return this.parent && this.parent !== this.root ? this.parent.#outermost() : this;
  }

  #open(): ConnectionLock {
    return this.#over ? this.parent!.#open() : this;
  }
}
