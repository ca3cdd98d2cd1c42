import type { DataSource, QueryRunner } from "typeorm";
import { driverConnectionOf } from "../../base/typeorm/driver-connection";
import type { Preparing } from "../../model/environment";
import { type Pipeline, pipelineOf, type Step } from "./pipeline";
import { type Parsing, PipelineSender, unprepared } from "./pipeline-query";
import { mayBeStale, PreparedStatements, type Surroundings } from "./prepared-statements";
import { AS_REPLICA } from "./triggers/settings";

/** SQL for the `id` of an `Environment`. */
export const ENVIRONMENT_ID = `json_build_array(current_user, current_schemas(false), ${AS_REPLICA})::text`;

const VERB = /^(?:\s|\(|--.*|\/\*[^]*?\*\/)*(\w+)/;
/** A setting with a dot in its name is the application's own. */
const SETS_CUSTOM_SETTING = /set_config\s*\(\s*'\w+\.[\w.]+'/gi;

const MOST_SIGNATURES = 1000;

const clients = new WeakMap<object, Client>();

/** What the connections of a DataSource share. */
interface Shared {
  prepares: Preparing;
  schemaChanges: number;
  /** By the id of an environment. */
  signatures: Map<string, string>;
}

/** Follows all that is sent on the DataSource's connections, also through the pool of `pg` itself. */
export function watchClients(dataSource: DataSource, { prepares }: { prepares: Preparing }): () => void {
  const driver = dataSource.driver as any;
  const { obtainMasterConnection } = driver;
  const shared: Shared = { prepares, schemaChanges: 0, signatures: new Map() };
  driver.obtainMasterConnection = async (): Promise<unknown> => {
    const obtained = await obtainMasterConnection.call(driver);
    const [client] = obtained;
    if (!clients.has(client)) clients.set(client, new Client(client, shared));
    return obtained;
  };
  return () => void shared.schemaChanges++;
}

/** `undefined` for the connection to a replica. */
export async function clientOf(runner: QueryRunner): Promise<Client | undefined> {
  return clients.get(await driverConnectionOf(runner));
}

/** One connection of `pg`: the role and search path in force on it, and its prepared statements. */
class Client {
  /** `undefined` after a statement that may have changed it. */
  environmentId: string | undefined;

  readonly #query: (...given: unknown[]) => Promise<any>;
  readonly #sender: PipelineSender;
  readonly #prepared: PreparedStatements;
  /** Whether the end of the transaction may change it back, as after SET LOCAL. */
  #changedInTransaction = false;
  #isDirect = false;
  #seenSchemaChanges: number;

  constructor(
    private readonly client: any,
    private readonly shared: Shared,
  ) {
    this.#query = client.query.bind(client);
    this.#sender = new PipelineSender(client, this.#query);
    this.#prepared = new PreparedStatements(client);
    this.#seenSchemaChanges = shared.schemaChanges;
    client.query = (...given: any[]): unknown => {
      const [statement, values] = given;
      const pipeline = pipelineOf(values);
      if (pipeline && this.sendsPipelines) return this.#send(pipeline, statement, values);
      this.#observe(typeof statement === "string" ? statement : (statement?.text ?? ""));
      return this.#query(...given);
    };
  }

  get sendsPipelines(): boolean {
    return this.#sender.isSupported;
  }

  /** Notes what a look-up of the schema on this connection has found. */
  lookedUp({ environmentId, signature }: Surroundings): void {
    const { signatures } = this.shared;
    this.environmentId = environmentId;
    signatures.delete(environmentId);
    if (signatures.size >= MOST_SIGNATURES) signatures.delete(signatures.keys().next().value!);
    signatures.set(environmentId, signature);
  }

  /** `undefined` if the server does not answer, as in a failed transaction. The next statement then reports why. */
  async currentId(): Promise<string | undefined> {
    if (this.environmentId !== undefined) return this.environmentId;
    const result = await this.#query(`SELECT ${ENVIRONMENT_ID} AS id, pg_backend_pid()::text AS pid`).catch(() => {});
    const row = result?.rows[0];
    // A pooler such as PgBouncer makes up the process id that it tells its clients, and may change their server.
    this.#isDirect = Number(row?.pid) === this.client.processID;
    this.environmentId = row?.id;
    return this.environmentId;
  }

  async #send(pipeline: Pipeline, text: string, values: unknown[]): Promise<unknown> {
    const { environmentId } = this;
    const { prepares, schemaChanges, signatures } = this.shared;
    const { sent, chief, opens } = pipeline;
    const sendUnprepared = (): Promise<unknown> =>
      this.#sender.send(pipeline, { shown: { text, values }, parsingOf: unprepared });
    const mayPrepare = prepares === "always" || (prepares && this.#isDirect);
    if (!mayPrepare || environmentId === undefined || !sent.some((step) => step.name)) return sendUnprepared();

    if (this.#seenSchemaChanges !== schemaChanges) this.#prepared.expire();
    this.#seenSchemaChanges = schemaChanges;
    const surroundings = { environmentId, signature: signatures.get(environmentId) ?? "" };
    const name = chief.name && this.#prepared.nameOf(chief, surroundings);
    const parsed: Step[] = [];
    const parsingOf = (step: Step): Parsing => {
      const parsing = this.#prepared.parsingOf(step, surroundings);
      if (parsing.text !== undefined) parsed.push(step);
      return parsing;
    };
    try {
      return await this.#sender.send(pipeline, { shown: { name, text, values }, parsingOf });
    } catch (error) {
      this.#prepared.failed(parsed, surroundings, error);
      if (opens || !mayBeStale(error)) throw error;
      for (const answer of pipeline.answers) answer.length = 0;
      // In a transaction this fails too, and the first error is the one that says why.
      return sendUnprepared().catch((second) => {
        throw second.code === "25P02" ? error : second;
      });
    }
  }

  #observe(text: string): void {
    const verb = VERB.exec(text)?.[1].toUpperCase() ?? "";
    if (mayChangeEnvironment(verb, text)) {
      this.environmentId = undefined;
      this.#changedInTransaction = true;
      if (/\b(DISCARD|DEALLOCATE)\b/i.test(text)) this.#prepared.expire();
    } else if (this.#changedInTransaction && /^(COMMIT|END|ROLLBACK|ABORT|PREPARE)$/.test(verb)) {
      this.environmentId = undefined;
      this.#changedInTransaction = /\bTO\b/i.test(text);
    }
  }
}

/** Only decides when the server is asked again, so it errs towards yes. */
function mayChangeEnvironment(verb: string, text: string): boolean {
  if (/^(RESET|DISCARD|DEALLOCATE|DO|CALL|EXECUTE)$/.test(verb) || /;\s*\S/.test(text)) return true;
  if (verb === "SET") return /search_path|schema|role|authorization/i.test(text);
  if ((verb !== "SELECT" && verb !== "WITH") || text.includes("versioning_")) return false;
  // Any function may set them. A query builder's SELECT, known by its quoted table, is trusted not to call such a one.
  const rest = text.replace(SETS_CUSTOM_SETTING, "");
  return /set_config/i.test(rest) || (!rest.includes(' FROM "') && /[\w"]\s*\(/.test(rest));
}
