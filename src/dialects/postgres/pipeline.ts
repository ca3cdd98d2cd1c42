import { Sql } from "../../base/sql/sql";

/** One statement of a pipeline. */
export interface Step {
  text: string;
  values: unknown[];
  /** Set if it comes again and again and one plan serves all values: words for the name of its prepared statement. */
  name?: string;
}

const byValues = new WeakMap<object, Pipeline>();

/**
 * Statements that reach the server in one round trip. Outside a transaction they are one, and under READ COMMITTED each
 * sees what was committed while the one before it waited for a lock. After a failure the server skips the rest.
 */
export class Pipeline extends Sql {
  /** Once it has run, for each step but `main`: the last column of each of its rows, as text. */
  readonly answers: (string | null)[][];
  #opening: Step | undefined;

  /** The result of the step `main`, if there is one, is the result of the query. Tracing shows the name of `chief`. */
  constructor(
    readonly steps: readonly Step[],
    readonly main = -1,
    readonly chief = Math.max(main, 0),
  ) {
    super([]);
    this.answers = steps.map(() => []);
  }

  /** A statement that begins a transaction, and is sent ahead of the steps. */
  get opening(): Step | undefined {
    return this.#opening;
  }

  openWith(text: string): void {
    this.#opening = { text, values: [] };
  }

  /** What a logger is shown. The client knows the pipeline by this list of values. */
  override render(): [string, unknown[]] {
    const steps = this.#opening ? [this.#opening, ...this.steps] : this.steps;
    const values = ([] as unknown[]).concat(...steps.map((step) => step.values));
    byValues.set(values, this);
    return [steps.reduce((all, { text }) => (all ? `${all};\n${text}` : text), ""), values];
  }
}

export function pipelineOf(values: unknown): Pipeline | undefined {
  return byValues.get(values as object);
}

export function stepOf(statement: Sql, name?: string): Step {
  const [text, values] = statement.render(true);
  return { text, values, name };
}
