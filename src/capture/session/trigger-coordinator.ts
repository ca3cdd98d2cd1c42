import { VersioningError } from "../../base/errors";
import { type Connection, connectionThrough } from "../../base/sql/connection";
import type { ActiveContext } from "../../base/version-context";
import type { Column } from "../../model/column";
import type { Model } from "../../model/model";
import { usesTriggers } from "../../model/model";
import { stemOf } from "../../model/shape";
import type { Statement } from "../../model/statement";
import type { Table } from "../../model/table";
import type { InstalledTrigger, TriggerContext } from "../../model/trigger-dialect";
import type { Runtime } from "../runtime/runtime";
import { outdatedTriggers } from "../runtime/trigger-sets";
import { installedTriggers } from "./known-schema";
import type { Session } from "./session";

/** The key of a transaction's note that its connection may still hold a context. */
export const CONTEXT_LEFT = Symbol("context left");

/**
 * "write" is one of TypeORM's operations, and "plain" a statement of the application's own. A "call" of the
 * repository has more to say about its versions than a trigger could be told, so the subscriber records it.
 */
export type Purpose = "write" | "plain" | "call";

/** Divides the models of one operation between the triggers and the subscriber, and tells the triggers the context. */
export class TriggerCoordinator {
  /** Sends a statement once the triggers know all that they need to. */
  readonly db: Connection;

  /** The models that the subscriber records, and whose triggers must therefore do nothing. */
  readonly #bySubscriber: Set<Model>;
  readonly #outer: TriggerCoordinator | undefined;
  #contextSent = false;
  #closed = false;

  private constructor(
    private readonly session: Session,
    private readonly context: ActiveContext,
    private readonly purpose: Purpose,
    private readonly installed: InstalledTrigger[],
  ) {
    const { models } = session.runtime.catalog;
    this.#bySubscriber = new Set(purpose === "plain" ? [] : models.filter((model) => !usesTriggers(model)));
    this.#outer = session.coordinator;
    const query: Connection["query"] = async (statement) => {
      await this.#sendContext();
      return session.db.query(statement);
    };
    this.db = connectionThrough(query);
  }

  /** `undefined` where no triggers are wanted or installed. The session is in a transaction. */
  static async open(
    session: Session,
    context: ActiveContext,
    purpose: Purpose,
  ): Promise<TriggerCoordinator | undefined> {
    const { triggers, dialect, environments } = session.runtime;
    if (!dialect.triggers) return undefined;
    // A trigger that was installed since that look-up is noticed by the changeset of the version it writes.
    if (!triggers.wanted && environments && !(await environments.of(session)).hasTriggers) return undefined;
    const installed = await installedTriggers(session);
    const found = installed.some(({ table }) => table.model ?? table.link);
    // Another tenant's schema may have them.
    if (found || !environments) triggers.found = found;
    if (!triggers.wanted && !found) return undefined;
    const coordinator = new TriggerCoordinator(session, context, purpose, found ? installed : []);
    await coordinator.#sendContext();
    session.coordinator = coordinator;
    return coordinator;
  }

  /** To be called before a model's table is written. Returns whether the subscriber is to record that. */
  assign(model: Model, needsJavaScript = false): boolean {
    if (this.#bySubscriber.has(model)) return true;
    const { runtime, migrating } = this.session;
    if (!usesTriggers(model) || (this.purpose !== "call" && !runtime.records(this.context))) return false;
    if (this.purpose !== "call" && !(this.purpose === "write" && this.context.amend)) {
      const problem = runtime.triggers.problemOf(runtime.triggers.setOf(model), this.installed);
      if (problem && !migrating && !runtime.triggers.coverFirstEntity(model, this.installed))
        throw outdatedTriggers(problem);
      const isSuspended = this.installed.some(({ table, suspended }) => suspended && table === model.table);
      if (isSuspended && this.purpose === "plain") throw suspendedTriggers(runtime, model);
      if ((!problem && !needsJavaScript && !isSuspended) || this.purpose === "plain") return false;
    }
    this.#bySubscriber.add(model);
    this.#contextSent = false;
    return true;
  }

  /** Assigns all that a write to `table` can change. Returns whether the subscriber is to record any of it. */
  assignAll(table: Table): boolean {
    return [...modelsCascadedFrom(table)].map((model) => this.assign(model)).includes(true);
  }

  owns(model: Model): boolean {
    return this.#bySubscriber.has(model);
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    const { session } = this;
    const dialect = session.runtime.dialect.triggers!;
    session.coordinator = this.#outer;
    if (this.#outer) {
      this.#outer.#contextSent = false;
      return this.#outer.#sendContext();
    }
    // A context that ends with the transaction is withdrawn only if another write follows.
    if (this.installed.length > 0 && !dialect.namesTransactions) await dialect.withdraw(session.db);
  }

  /** After a failure, whose rollback takes the context with it. */
  abandon(): void {
    this.#closed = true;
    this.session.coordinator = this.#outer;
  }

  async #sendContext(): Promise<void> {
    if (this.#contextSent || this.#closed || this.installed.length === 0) return;
    const { runtime, db } = this.session;
    const transaction = this.session.transaction!;
    const context = {
      ...triggerContext(this.session, this.context),
      own: [...this.#bySubscriber].map(({ table }) => stemOf(table)),
    };
    // A plain statement may be a whole script, but where links are written row by row it needs folding all the same.
    context.oneOperation = this.purpose !== "plain" || !runtime.dialect.triggers!.namesTransactions;
    transaction.notes.set(CONTEXT_LEFT, true);
    transaction.changesetId = await runtime.dialect.triggers!.sendContext(
      db,
      context,
      transaction.changesetId,
      runtime.stores,
    );
    this.#contextSent = true;
  }
}

export function triggerContext({ runtime }: Session, context: ActiveContext): TriggerContext {
  const { comment, metadata, label } = context;
  const paused = !runtime.records(context);
  return {
    actor: paused ? null : runtime.actorIn(context),
    comment,
    metadata,
    label,
    paused,
    own: [],
    oneOperation: false,
  };
}

/** The error for raw SQL, which only triggers can record, on a connection that does not fire them. */
export function suspendedTriggers({ dialect }: Runtime, model: Model): VersioningError {
  return new VersioningError(
    "UNRECORDABLE_WRITE",
    `Cannot record this SQL: under ${dialect.triggers!.suspension!.setting} the triggers of ${model.entityName} do ` +
      `not fire. Nothing was written. Write through a repository or a query builder, or inside withoutVersioning().`,
  );
}

export function hearsOfVersions({ listeners }: Runtime): boolean {
  return listeners.has("created", "reverted", "branched", "forked");
}

/** Whether a write sets a column whose new stored value, as with encryption, may stand for the old value. */
export function setsTransformed({ table, assigned, conflict }: Statement): boolean {
  const isSet = (column: Column): boolean => Boolean(assigned?.(column) ?? conflict?.overwrite.includes(column));
  return table.model !== undefined && transformedColumns(table.model).some(isSet);
}

export function transformedColumns({ columns }: Model): Column[] {
  return columns.filter(({ metadata }) => metadata.transformer);
}

export function saysNothing({ actor, comment, metadata, label, paused }: TriggerContext): boolean {
  return !paused && [actor, comment, metadata, label].every((each) => each === null || each === undefined);
}

/** The models that a write to `table` can change. */
export function modelsCascadedFrom(table: Table): Set<Model> {
  const tables = new Set([table]);
  for (const { referrers } of tables) {
    for (const { child, onDelete, onUpdate } of referrers)
      if (child.watched && (onDelete || onUpdate)) tables.add(child);
  }
  return new Set([...tables].flatMap(({ model, link }) => [model ?? [], link?.owner.parent.model ?? []].flat()));
}
