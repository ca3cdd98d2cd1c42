import type { QueryResult } from "typeorm";
import type { VersionEvent } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import type { Annotations } from "../../base/annotations";
import type { Connection } from "../../base/sql/connection";
import { raw, type Sql } from "../../base/sql/sql";
import type { ActiveContext } from "../../base/version-context";
import type { StoredActor } from "../../model/actor";
import type { Staging } from "../../model/dialect";
import type { Environment } from "../../model/environment";
import type { Model } from "../../model/model";
import { type Statement, writeSql } from "../../model/statement";
import type { Table } from "../../model/table";
import type { SnapshotState } from "../../model/transaction-dialect";
import type { Runtime } from "../runtime/runtime";
import { announceVersions } from "../session/announce";
import type { ConnectionLock } from "../session/connection-lock";
import type { Session } from "../session/session";
import type { Transaction } from "../session/transaction";
import { setsTransformed, type TriggerCoordinator } from "../session/trigger-coordinator";
import { recordNewAsSet } from "./as-set";
import { captureChange } from "./capture-change";
import { captureInsert } from "./capture-insert";
import { outcomesOf } from "./outcomes";
import type { Pipelined } from "./pipelined";
import { writeVersions } from "./recorder";
import { checkLinksVisible } from "./row-security";
import type { Stage } from "./selection";
import type { TenantGuard } from "./tenant-guard";
import { Touched } from "./touched";

/** What an explicit call wants of a record's next version. Such a version is made whatever `auto` and `when` say. */
export interface Intent extends Annotations {
  /** In place of the event that the change would have. A deletion stays `delete`. */
  event?: VersionEvent;
  sourceId?: string | null;
  pinned?: boolean;
  /** In place of what the change itself would have, in stored form. */
  previous?: State | null;
  /** Make a version even if nothing changed. */
  force?: boolean;
  /** Make no version. */
  skip?: boolean;
}

const UNRESTRICTED: Environment["restricted"] = new Map();

let stagedTables = 0;

/** One `save()`, statement or repository call. It makes at most one version of each record that it changes. */
export class Operation implements Stage {
  readonly runtime: Runtime;
  readonly db: Connection;
  /** For the records that have no intent of their own. */
  defaultIntent: Intent | undefined;
  /** Whether TypeORM began the transaction for this one `save()`. */
  endsTransaction = false;
  /** Set for one of TypeORM's own writes, where the database can take its steps in fewer round trips. */
  pipelined: Pipelined | undefined;
  /** Set while it works for one tenant. */
  guard: TenantGuard | undefined;

  #touched = new Map<Model, Touched>();
  #intents = new Map<Model, Map<string, Intent>>();
  #staged: Sql[] = [];
  #mayStage = true;
  #failure: { error: unknown } | undefined;
  #actor: StoredActor | null | undefined;

  constructor(
    readonly session: Session,
    readonly lock: ConnectionLock,
    readonly context: ActiveContext,
    /** Where there are triggers. */
    readonly coordinator?: TriggerCoordinator,
  ) {
    this.runtime = session.runtime;
    this.db = coordinator?.db ?? session.db;
  }

  get transaction(): Transaction {
    return this.session.transaction!;
  }

  /**
   * `"taken"` in a transaction that goes on. Inserting a number that was erased a moment ago locks index gaps on MySQL,
   * which only fences keep from other records, and that must not last.
   */
  get snapshot(): SnapshotState | undefined {
    const { snapshot } = this.session;
    return snapshot && !this.transaction.isOwn && !this.endsTransaction ? "taken" : snapshot;
  }

  get actor(): StoredActor | null {
    if (this.#actor === undefined) this.#actor = this.runtime.actorIn(this.context);
    return this.#actor;
  }

  /** The tables on which row security applies to the connection's role. */
  async restricted(): Promise<Environment["restricted"]> {
    return (await this.runtime.environments?.of(this.session))?.restricted ?? UNRESTRICTED;
  }

  /** Runs a statement, noting what it may change. */
  run(statement: Statement): Promise<QueryResult> {
    return this.guard ? this.guard.around(statement, () => this.#run(statement)) : this.#run(statement);
  }

  async #run(statement: Statement): Promise<QueryResult> {
    if (this.#failure) throw this.#failure.error;
    await this.runtime.dialect.admit?.(this.db, this.session.runner, statement);
    if (!this.#assign(statement)) return this.db.query(writeSql(statement));
    const result = this.pipelined && !this.guard && (await this.pipelined.run(statement));
    if (result) return result;
    return statement.kind === "insert" ? (await captureInsert(this, statement)).result : captureChange(this, statement);
  }

  /** Runs an insert, and returns the primary keys that it wrote. */
  async insert(statement: Statement): Promise<State[]> {
    await this.runtime.dialect.admit?.(this.db, this.session.runner, statement);
    this.#assign(statement);
    const { keys } = await captureInsert(this, statement, true);
    await this.guard?.checkInserted(statement.table, keys);
    return keys;
  }

  /** Runs a write that only triggers can record, if those of `tables` are in order. */
  leaveToTriggers<T>(tables: readonly Table[], write: () => Promise<T>): Promise<T> {
    for (const table of tables) this.coordinator?.assignAll(table);
    return write();
  }

  /** Waits for the statement that is running, and fails all that come after it. */
  abandon(error: unknown): Promise<void> {
    this.#failure = { error };
    return this.lock.take(() => Promise.resolve());
  }

  touched(model: Model): Touched {
    this.coordinator?.assign(model);
    if (!this.#touched.has(model)) this.#touched.set(model, new Touched(this, model));
    return this.#touched.get(model)!;
  }

  intend(model: Model, entityId: string, intent: Intent): void {
    this.#intents.set(model, (this.#intents.get(model) ?? new Map<string, Intent>()).set(entityId, intent));
  }

  intentFor(model: Model, entityId: string): Intent | undefined {
    return this.#intents.get(model)?.get(entityId) ?? this.defaultIntent;
  }

  /** Writes the versions of what has changed so far, and starts afresh. */
  async flush(): Promise<void> {
    const touched = [...this.#touched.values()].filter(({ model }) => this.coordinator?.owns(model) ?? true);
    this.#touched = new Map();
    const recordAll = async (): Promise<void> => {
      for (const each of this.pipelined && !this.guard ? await this.pipelined.record(touched) : touched) {
        const hasIntents = this.defaultIntent !== undefined || this.#intents.has(each.model);
        if (!hasIntents && !this.guard && (await recordNewAsSet(this, each))) continue;
        for await (const { outcomes, heads } of outcomesOf(this.db, each)) {
          await checkLinksVisible(this, each.model, outcomes);
          await writeVersions(this, each.model, outcomes, { heads, beforeSnapshot: each.beforeSnapshot });
        }
      }
    };
    if (touched.length > 0) await this.runtime.dialect.keepingInsertId(this.db, recordAll);
    if (this.coordinator) for (const store of this.runtime.stores) await announceVersions(this, store);
    this.#intents.clear();
    await this.dropStaged();
  }

  /** Takes back what `work` wrote if it throws an error that is not the database's. */
  attempt<T>(work: () => Promise<T>): Promise<T> {
    return this.session.atomically(true, this.runtime.stores[0].sql, work);
  }

  async stage(staging: Staging): Promise<Sql | undefined> {
    const { dialect, environments } = this.runtime;
    // Where an error aborts the transaction, trying is no way to find out.
    if (!this.#mayStage || (await environments?.of(this.session))?.allowsTemporaryTables === false) return undefined;
    const name = raw(`versioning_staged_${stagedTables++}`);
    this.#staged.push(name);
    try {
      await dialect.stage(this.db, name, staging);
      return name;
    } catch (error) {
      if (dialect.failureOf(error) !== "databasePrivilege") throw error;
      this.#staged.pop();
      this.#mayStage = false;
      return undefined;
    }
  }

  async dropStaged(): Promise<void> {
    for (const name of this.#staged.splice(0)) await this.runtime.dialect.unstage(this.db, name);
  }

  /** Whether the subscriber, and not triggers alone, is to record what a statement changes. */
  #assign(statement: Statement): boolean {
    if (!this.coordinator) return true;
    if (setsTransformed(statement)) this.coordinator.assign(statement.table.model!, true);
    return this.coordinator.assignAll(statement.table);
  }
}
