import type { DataSource, QueryRunner } from "typeorm";
import { driverConnectionOf } from "../../base/typeorm/driver-connection";
import { isMarkedReusable, PreparedStatements } from "./prepared-statements";

/** SQL for the `id` of an `Environment`. */
export const ENVIRONMENT_ID = "json_build_array(current_user, current_schemas(false))::text";

const VERB = /^(?:\s|\(|--.*|\/\*[^]*?\*\/)*(\w+)/;
/** A setting with a dot in its name is the application's own. */
const SETS_CUSTOM_SETTING = /set_config\s*\(\s*'\w+\.[\w.]+'/gi;

const clients = new WeakMap<object, Client>();

/** Follows all that is sent on the DataSource's connections, also through the pool of `pg` itself. */
export function watchClients(dataSource: DataSource, { prepares }: { prepares: boolean }): () => void {
  const driver = dataSource.driver as any;
  const { obtainMasterConnection } = driver;
  const schema = { changes: 0 };
  driver.obtainMasterConnection = async (): Promise<unknown> => {
    const obtained = await obtainMasterConnection.call(driver);
    const [client] = obtained;
    if (!clients.has(client)) clients.set(client, new Client(client, prepares, schema));
    return obtained;
  };
  return () => void schema.changes++;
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
  readonly #prepared: PreparedStatements;
  /** Whether the end of the transaction may change it back, as after SET LOCAL. */
  #changedInTransaction = false;
  #isDirect = false;

  constructor(
    private readonly client: any,
    prepares: boolean,
    schema: { changes: number },
  ) {
    this.#query = client.query.bind(client);
    this.#prepared = new PreparedStatements(client, this.#query);
    let seenChanges = schema.changes;
    client.query = (...given: any[]): unknown => {
      const [statement, values] = given;
      if (!isMarkedReusable(values)) this.#observe(typeof statement === "string" ? statement : (statement?.text ?? ""));
      else if (prepares && this.#isDirect && this.environmentId !== undefined) {
        if (seenChanges !== schema.changes) this.#prepared.expire();
        seenChanges = schema.changes;
        return this.#prepared.run(statement, values, this.environmentId);
      }
      return this.#query(...given);
    };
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
