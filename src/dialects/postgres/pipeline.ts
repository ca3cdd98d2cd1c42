import { Sql } from "../../base/sql/sql";

/** One statement of a pipeline. */
export interface Step {
  text: string;
  values: unknown[];
  /** Set if it comes again and again and one plan serves all values: words for the name of its prepared statement. */
  name?: string;
}

/** Statements that go before and after the steps, and whose answers are not needed. */
export interface Around {
  before: Step;
  after: Step;
}

export interface PipelineOptions {
  /** The step whose result is the result of the query. */
  main?: number;
  /** The step whose name tracing shows. Default: `main`, or the first. */
  chief?: number;
  around?: Around;
}

const byValues = new WeakMap<object, Pipeline>();

/**
 * Statements that reach the server in one round trip. Outside a transaction they are one, and under READ COMMITTED each
 * sees what was committed while the one before it waited for a lock. After a failure the server skips the rest.
 */
export class Pipeline extends Sql {
  /** Once it has run, for each step but `main`: the last column of each of its rows, as text. */
  readonly answers: (string | null)[][];
  /** All that is sent, and the place in it of the first step. */
  readonly sent: Step[];
  offset: number;
  /** Whether it begins a transaction. */
  opens = false;
  readonly main: Step | undefined;
  readonly chief: Step;

  constructor(steps: readonly Step[], { main, chief = main ?? 0, around }: PipelineOptions = {}) {
    super([]);
    this.answers = steps.map(() => []);
    this.sent = around ? [around.before, ...steps, around.after] : [...steps];
    this.offset = around ? 1 : 0;
    this.main = main === undefined ? undefined : steps[main];
    this.chief = steps[chief];
  }

  /** Puts a statement that begins a transaction ahead of all others. */
  openWith(text: string): void {
    this.sent.unshift({ text, values: [] });
    this.offset++;
    this.opens = true;
  }

  /** What a logger is shown. The client knows the pipeline by this list of values. */
  override render(): [string, unknown[]] {
    const values = ([] as unknown[]).concat(...this.sent.map((step) => step.values));
    byValues.set(values, this);
    return [this.sent.reduce((all, { text }) => (all ? `${all};\n${text}` : text), ""), values];
  }
}

export function pipelineOf(values: unknown): Pipeline | undefined {
  return byValues.get(values as object);
}

export function stepOf(statement: Sql, name?: string): Step {
  const [text, values] = statement.render(true);
  return { text, values, name };
}
