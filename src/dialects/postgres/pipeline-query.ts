import type { Pipeline, Step } from "./pipeline";

/** How a step is sent: under the name of a prepared statement or with none, and with its text unless the server has it. */
export interface Parsing {
  name: string;
  text?: string;
}

export function unprepared({ text }: Step): Parsing {
  return { name: "", text };
}

export interface Sending {
  /** What tracing shows of the query. */
  shown: { name?: string; text: string; values: unknown[] };
  /** Parsers for the main step's rows, in place of the client's. */
  types?: object;
  /** Called when it is the pipeline's turn on the connection. */
  parsingOf: (step: Step) => Parsing;
}

/** Sends pipelines on one client of `pg`, which by itself ends each statement with a Sync and waits for its answer. */
export class PipelineSender {
  readonly #Query: any;
  readonly #toWire: ((value: unknown) => unknown) | undefined;

  constructor(
    private readonly client: any,
    private readonly query: (query: unknown) => unknown,
  ) {
    this.#Query = client.constructor.Query;
    this.#toWire = client.connection?.parse ? valueMapperOf(this.#Query) : undefined;
  }

  /** `pg-native` gives no access to the protocol. */
  get isSupported(): boolean {
    return this.#toWire !== undefined;
  }

  send(pipeline: Pipeline, { shown, types, parsingOf }: Sending): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const { sent: steps, offset, main, answers } = pipeline;
      // Before anything is sent, as a value may refuse to become text.
      const values = steps.map((step) => step.values.map((value) => this.#toWire!(value)));
      const query = new this.#Query(
        types ? { text: shown.text, types } : shown.text,
        shown.values,
        (error: Error | null, result: unknown) => (error ? reject(error) : resolve(result)),
      );
      query.name = shown.name;

      query.submit = (connection: any): void => {
        connection.stream.cork?.();
        steps.forEach((step, place) => {
          const { name, text } = parsingOf(step);
          if (text !== undefined) connection.parse({ name, text });
          connection.bind({ statement: name, values: values[place], binary: step === main && query.binary });
          if (step === main) connection.describe({ type: "P", name: "" });
          connection.execute({});
        });
        connection.sync();
        connection.stream.uncork?.();
      };
      let running = 0;
      const isMain = (): boolean => steps[running] === main;
      const { handleDataRow, handleCommandComplete } = query;
      query.handleDataRow = (message: { fields: (string | null)[] }): void => {
        if (isMain()) handleDataRow.call(query, message);
        else answers[running - offset]?.push(message.fields.at(-1)!);
      };
      query.handleCommandComplete = (message: unknown): void => {
        if (isMain()) handleCommandComplete.call(query, message, this.client.connection);
        running++;
      };
      this.query(query);
    });
  }
}

/** The function with which this copy of `pg` turns values into what it sends. It shows it only to a connection. */
function valueMapperOf(Query: any): ((value: unknown) => unknown) | undefined {
  let valueMapper: ((value: unknown) => unknown) | undefined;
  const ignore = (): void => undefined;
  const bind = (config: any): void => void (valueMapper = config.valueMapper);
  const connection = { parse: ignore, bind, describe: ignore, execute: ignore, flush: ignore, sync: ignore };
  new Query("SELECT $1", [0]).prepare(connection);
  return valueMapper;
}
