/** Each holds memory on the server for as long as its connection lasts. */
const MOST_PREPARED = 50;
/** A plan is made anew whenever its uses have grown by this factor, as the tables may have too. */
const GROWTH = 8;
/** The SQLSTATE classes of a statement that was prepared for an earlier schema, or that the server has dropped. */
const STALE = /^(0A|22|26|42)/;

const reusable = new WeakSet<object>();

/** Notes, by its list of values, a statement that comes again and again and whose plan does not depend on them. */
export function markReusable(values: unknown[]): void {
  reusable.add(values);
}

export function isMarkedReusable(values: unknown[]): boolean {
  return reusable.has(values);
}

interface Prepared {
  name: string;
  uses: number;
  renewAt: number;
}

let names = 0;

/** The prepared statements of one connection of `pg`, which TypeORM cannot ask for. */
export class PreparedStatements {
  /**
   * By environment, and then by text. A statement keeps the types that its parameters had under the search path of its
   * first use, and each tenant's schema has enum types of its own.
   */
  readonly #prepared = new Map<string, Map<string, Prepared>>();
  #count = 0;
  #expired = false;

  constructor(
    private readonly client: any,
    private readonly query: (...given: unknown[]) => Promise<any>,
  ) {}

  /** Has them all prepared anew. */
  expire(): void {
    this.#expired = true;
  }

  async run(text: string, values: unknown[], environmentId: string): Promise<unknown> {
    if (this.#expired) for (const id of this.#prepared.keys()) this.#closeAllOf(id);
    this.#expired = false;
    const name = this.#nameFor(text, environmentId);
    try {
      return await this.query({ name, text, values });
    } catch (error: any) {
      if (!name || !STALE.test(error.code)) throw error;
      this.expire();
      // In a transaction this fails too, and the first error is the one that says why.
      return this.query(text, values).catch((second) => {
        throw second.code === "25P02" ? error : second;
      });
    }
  }

  #nameFor(text: string, environmentId: string): string | undefined {
    const byText = this.#prepared.get(environmentId) ?? new Map<string, Prepared>();
    let entry = byText.get(text);
    if (!entry) {
      if (this.#count >= MOST_PREPARED) {
        const oldest = [...this.#prepared.keys()].find((id) => id !== environmentId);
        if (oldest === undefined) return undefined;
        this.#closeAllOf(oldest);
      }
      entry = { name: "", uses: 0, renewAt: 1 };
      this.#prepared.set(environmentId, byText.set(text, entry));
      this.#count++;
    }
    if (++entry.uses >= entry.renewAt) {
      if (entry.name) this.#close(entry.name);
      entry.name = `versioning_${names++}`;
      entry.renewAt = Math.max(entry.uses, GROWTH) * GROWTH;
    }
    return entry.name;
  }

  #closeAllOf(environmentId: string): void {
    const byText = this.#prepared.get(environmentId)!;
    for (const { name } of byText.values()) this.#close(name);
    this.#count -= byText.size;
    this.#prepared.delete(environmentId);
  }

  // By the protocol's own message: unlike DEALLOCATE, it does not fail on a statement that is gone.
  #close(name: string): void {
    const { connection } = this.client;
    connection.close({ type: "S", name });
    delete connection.parsedStatements[name];
    delete connection.submittedNamedStatements?.[name];
  }
}
