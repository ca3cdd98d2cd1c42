import { AsyncLocalStorage } from "node:async_hooks";

// Before Node 24 it slows every promise of the process. So it is entered only where users' code runs during a turn, and
// switched off between such turns.
const admitted = new AsyncLocalStorage<ReadonlyMap<Turn, Turn>>();
/** The outermost turns that are not over, and within which code was admitted. */
const admitting = new Set<Turn>();

/**
 * The right to use a connection. Callers that share one, as all do on SQLite, take turns, so that nothing comes
 * between a write and its versions. Work within a turn takes turns of its own.
 */
export class Turn {
  readonly root: Turn;
  #over = false;
  #busy = false;
  readonly #waiting: (() => void)[] = [];

  constructor(private readonly parent?: Turn) {
    this.root = parent?.root ?? this;
  }

  /** The turn within which the running code is to wait: this one, unless it was admitted to one inside it. */
  get current(): Turn {
    const [own, inner] = [this.#open(), admitted.getStore()?.get(this.root)];
    for (let turn = inner && inner.#open(); turn; turn = turn.parent) if (turn === own) return inner!.#open();
    return own;
  }

  /** Whether work could start within it at once. */
  get isFree(): boolean {
    return !this.#busy && !this.#over;
  }

  async take<T>(work: (turn: Turn) => Promise<T>): Promise<T> {
    if (this.#busy) await new Promise<void>((resolve) => this.#waiting.push(resolve));
    this.#busy = true;
    const turn = new Turn(this);
    try {
      return await work(turn);
    } finally {
      // After a failure, work that was started in parallel may still be waiting inside.
      if (turn.#busy) await turn.take(() => Promise.resolve());
      turn.#over = true;
      if (admitting.delete(turn) && admitting.size === 0) admitted.disable();
      const next = this.#waiting.shift();
      if (next) next();
      else this.#busy = false;
    }
  }

  /** Runs code that may use the connection without knowing of this turn. */
  admit<T>(work: () => T): T {
    const outermost = this.#outermost();
    if (!outermost.#over) admitting.add(outermost);
    return admitted.run(new Map(admitted.getStore()).set(this.root, this), work);
  }

  #outermost(): Turn {
    return this.parent && this.parent !== this.root ? this.parent.#outermost() : this;
  }

  #open(): Turn {
    return this.#over ? this.parent!.#open() : this;
  }
}
