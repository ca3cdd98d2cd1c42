import type { DataSource } from "typeorm";

/** Each holds memory on the server for as long as its connection lasts. */
const MOST_TEXTS = 50;
/** A plan is made anew whenever its uses have grown by this factor, as the tables may have too. */
const GROWTH = 8;
/** The SQLSTATE classes of a statement that was prepared for an earlier schema, or that the server has dropped. */
const STALE = /^(0A|22|26|42)/;

const reusable = new WeakSet<object>();

/** Notes, by its list of values, a statement that comes again and again and whose plan does not depend on them. */
export function markReusable(values: unknown[]): void {
  reusable.add(values);
}

/** Has the connections of `pg` prepare reusable statements, which TypeORM cannot ask for. Returns what forgets them. */
export function prepareStatements(dataSource: DataSource): () => void {
  const driver = dataSource.driver as any;
  const { obtainMasterConnection } = driver;
  const wrapped = new WeakSet<object>();
  let epoch = 0;

  driver.obtainMasterConnection = (): Promise<unknown> => obtainMasterConnection.call(driver).then(wrap);
  const wrap = (obtained: any[]): unknown => {
    const [client] = obtained;
    if (wrapped.has(client)) return obtained;
    wrapped.add(client);
    const query = client.query.bind(client);
    const plans = new Plans(client, query);
    client.query = (...given: any[]): unknown =>
      reusable.has(given[1]) ? plans.run(given[0], given[1], epoch) : query(...given);
    return obtained;
  };
  return () => void epoch++;
}

let names = 0;

/** The prepared statements of one connection. */
class Plans {
  readonly #byText = new Map<string, { name: string; uses: number; renewAt: number }>();
  #epoch = 0;
  #direct: boolean | undefined;

  constructor(
    private readonly client: any,
    private readonly query: (...given: unknown[]) => Promise<any>,
  ) {}

  async run(text: string, values: unknown[], epoch: number): Promise<unknown> {
    // A pooler such as PgBouncer makes up the process id that it tells its clients, and may change their server.
    this.#direct ??= Number((await this.query("SELECT pg_backend_pid() AS id")).rows[0].id) === this.client.processID;
    if (epoch !== this.#epoch) this.#closeAll();
    this.#epoch = epoch;
    const name = this.#direct ? this.#nameFor(text) : undefined;
    try {
      return await this.query({ name, text, values });
    } catch (error: any) {
      if (!name || !STALE.test(error.code)) throw error;
      this.#closeAll();
      // In a transaction this fails too, and the first error is the one that says why.
      return this.query(text, values).catch((second) => {
        throw second.code === "25P02" ? error : second;
      });
    }
  }

  #nameFor(text: string): string | undefined {
    if (!this.#byText.has(text) && this.#byText.size >= MOST_TEXTS) return undefined;
    const entry = this.#byText.get(text) ?? { name: "", uses: 0, renewAt: 1 };
    if (++entry.uses >= entry.renewAt) {
      if (entry.name) this.#close(entry.name);
      this.#byText.set(text, entry);
      Object.assign(entry, { name: `versioning_${names++}`, renewAt: Math.max(entry.uses, GROWTH) * GROWTH });
    }
    return entry.name;
  }

  #closeAll(): void {
    for (const { name } of this.#byText.values()) this.#close(name);
    this.#byText.clear();
  }

  // By the protocol's own message: unlike DEALLOCATE, it does not fail on a statement that is gone.
  #close(name: string): void {
    const { connection } = this.client;
    connection.close({ type: "S", name });
    delete connection.parsedStatements[name];
    delete connection.submittedNamedStatements?.[name];
  }
}
