import type { QueryRunner } from "typeorm";
import type { Connection } from "../../base/sql/connection";
import type { Catalog } from "../../model/catalog";
import type { Environment, EnvironmentDialect } from "../../model/environment";
import type { Triggers } from "./trigger-sets";

/** How long, in milliseconds, it may take to notice a trigger, rule or policy that another process puts on a table. */
const TRUSTED_FOR = 5000;
const MOST_KEPT = 1000;

/** What has been looked up of the database's schema, for each role and search path. */
export class Environments {
  readonly #byId = new Map<string, { environment: Environment; expiresAt: number }>();

  constructor(
    private readonly dialect: EnvironmentDialect,
    private readonly catalog: Catalog,
    private readonly triggers: Triggers,
  ) {}

  /** The one in force on a connection, whose lock the caller holds. */
  async of({ db, runner }: { db: Connection; runner: QueryRunner }): Promise<Environment> {
    const id = await this.dialect.currentId(runner);
    const known = id === undefined ? undefined : this.#byId.get(id);
    if (known && performance.now() < known.expiresAt) return known.environment;

    const watched = this.catalog.tables.filter((table) => table.watched);
    const stores = [...new Set(this.catalog.models.map(({ store }) => store))];
    const environment = await this.dialect.lookUp(db, runner, watched, stores);
    this.#byId.delete(environment.id);
    if (this.#byId.size >= MOST_KEPT) this.#byId.delete(this.#byId.keys().next().value!);
    this.#byId.set(environment.id, { environment, expiresAt: performance.now() + TRUSTED_FOR });
    this.triggers.found = [...this.#byId.values()].some((each) => each.environment.hasTriggers);
    return environment;
  }

  /** They are kept, because they still tell whether any tenant had triggers. */
  expire(): void {
    for (const entry of this.#byId.values()) entry.expiresAt = 0;
  }
}
