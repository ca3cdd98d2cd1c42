import type { State } from "../../../entities/state";
import { pagesBySize, pagesOf } from "../../base/sql/pages";
import { raw, type Sql, sql } from "../../base/sql/sql";
import type { Model } from "../../model/model";
import { addLinks } from "../../store/table-rows";
import type { Stage } from "./selection";

/** How many states wait in memory before they move to a temporary table, if the role may make one. */
const IN_MEMORY = 2000;

/** What is known of how rows were locked and read. */
export interface HowRead {
  /** Whether they were locked before the transaction took its snapshot, which then holds all of their history. */
  beforeSnapshot?: boolean;
  /** Whether they carry their links. */
  withLinks?: boolean;
}

/** The records of one model that an operation may have changed, and what they were before. */
export class Touched {
  /** By `entityId`: whether the operation is expected to delete it. */
  readonly noted = new Map<string, boolean>();
  /** Whether all were locked before the transaction took its snapshot. */
  beforeSnapshot = true;

  /** The primary keys of rows that were inserted or given another key, by their key text. */
  readonly #inserted = new Map<string, State>();
  /** The keys of the last insert. One large insert never needs them in the map, which takes half as much memory again. */
  #unindexed: readonly State[] = [];
  #states: State[] = [];
  #spool: Sql | undefined;
  #spooled = 0;

  constructor(
    private readonly on: Stage,
    readonly model: Model,
  ) {}

  /** Notes the present state of locked rows, unless an earlier one is known. */
  async noteBefore(rows: readonly State[], willBeDeleted: boolean, how: HowRead = {}): Promise<void> {
    const { model, noted } = this;
    const inserted = this.#indexed();
    const fresh = rows.filter((row) => {
      const id = model.idOf(row);
      if (!noted.has(id) && inserted.size > 0 && inserted.has(model.table.keyText(row))) return false;
      const known = noted.get(id);
      noted.set(id, willBeDeleted || known === true);
      return known === undefined;
    });
    if (fresh.length > 0 && !how.beforeSnapshot) this.beforeSnapshot = false;
    if (!how.withLinks) await addLinks(this.on.db, model.links, fresh);
    for (const row of fresh) this.#states.push(model.stateOf(row));
    if (this.#states.length > IN_MEMORY) await this.#spill();
  }

  /** Whether the row with this primary key is noted already, or was written by this operation. */
  knows(key: State): boolean {
    const text = this.model.table.keyText(key);
    return this.#indexed().has(text) || (this.model.key === this.model.table.primary && this.noted.has(text));
  }

  /** `distinct` promises that no key comes twice. */
  noteInserted(keys: readonly State[], distinct = false, beforeSnapshot = false): void {
    if (!beforeSnapshot) this.beforeSnapshot = false;
    this.#indexed();
    this.#unindexed = keys;
    if (!distinct) this.#indexed();
  }

  /** The keys that `noteInserted()` was given, each once. */
  inserted(): Iterable<State> {
    return this.#inserted.size > 0 ? this.#indexed().values() : this.#unindexed;
  }

  /** At most so many. */
  get insertedCount(): number {
    return this.#inserted.size + this.#unindexed.length;
  }

  /** The states that `noteBefore()` was given. */
  async *before(): AsyncGenerator<State[]> {
    const text = raw(this.model.table.dialect.asText("state"));
    for (let page = 1; page <= this.#spooled; page++) {
      const [row] = await this.on.db.rows<{ states: string }>(
        sql`SELECT ${text} AS states FROM ${this.#spool} WHERE id = ${page}`,
      );
      yield JSON.parse(row.states) as State[];
    }
    yield* pagesOf(this.#states);
  }

  #indexed(): ReadonlyMap<string, State> {
    for (const key of this.#unindexed) this.#inserted.set(this.model.table.keyText(key), key);
    this.#unindexed = [];
    return this.#inserted;
  }

  async #spill(): Promise<void> {
    const template = sql`SELECT id, state FROM ${this.model.store.sql} WHERE 1 = 0`;
    this.#spool ??= await this.on.stage({ template, key: [{ sql: raw("id") }] });
    if (!this.#spool) return;
    const texts = this.#states.splice(0).map((state) => JSON.stringify(state));
    for (const page of pagesBySize(texts, (text) => text.length)) {
      await this.on.db.query(sql`INSERT INTO ${this.#spool} VALUES (${++this.#spooled}, ${`[${page.join(",")}]`})`);
    }
  }
}
