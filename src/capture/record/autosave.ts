import type { Model } from "../../model/model";
import type { NewVersion } from "../../model/version-store";
import { readByKeys } from "../../store/table-rows";
import type { Transaction } from "../session/transaction";
import type { Purpose } from "../session/trigger-coordinator";
import { pruneOnWrite } from "./expired";
import { foldChangeset, MOST_FOLDED } from "./fold-changeset";
import type { Operation } from "./operation";

// An edit gets an ordinary version, whoever records it, and is folded just before its transaction commits. Only then is
// it known that the transaction wrote nothing else, which an undo could no longer reverse together with the edit.

/** What a transaction has done that concerns the option `autosave`. */
export class Autosaves {
  /** Whether it may have made versions of an entity that has the option. */
  #mayHaveEdits = false;
  /** A call such as `publish()` is no autosave. */
  #hasCalls = false;
  /** A version that is folded must not push an older one past `keep`, so these records are pruned afterwards. */
  readonly #unpruned = new Map<Model, Set<string>>();

  /** Notes an operation. Returns what is to be settled at its end, if the transaction ends with it. */
  static enter(operation: Operation, purpose: Purpose): Autosaves | undefined {
    const { runtime, transaction, coordinator, context } = operation;
    if (!runtime.catalog.models.some(({ options }) => options.autosave)) return undefined;
    const known = Autosaves.#of(transaction);
    const autosaves = known ?? new Autosaves();
    transaction.notes.set(Autosaves, autosaves);
    if (purpose === "call") autosaves.#hasCalls = true;
    // Triggers do not tell what they have recorded.
    else if (coordinator && runtime.records(context) && operation.actor) autosaves.#mayHaveEdits = true;
    return !known && transaction.isOwn ? autosaves : undefined;
  }

  /** Notes versions that have just been written. Returns whether their records will be pruned at the commit. */
  static written(operation: Operation, model: Model, versions: readonly NewVersion[]): boolean {
    const autosaves = Autosaves.#of(operation.transaction);
    if (!autosaves || autosaves.#hasCalls || !model.options.autosave) return false;
    const entityIds = autosaves.#unpruned.get(model) ?? new Set();
    if (entityIds.size + versions.length > MOST_FOLDED) return false;
    if (!versions.every(({ event, actor }) => event === "update" && actor)) return false;
    for (const { entityId } of versions) entityIds.add(entityId);
    autosaves.#unpruned.set(model, entityIds);
    autosaves.#mayHaveEdits = true;
    return true;
  }

  /** What is to be settled before the application commits a transaction of its own, if anything is. */
  static dueIn(transaction: Transaction | undefined): Autosaves | undefined {
    const autosaves = transaction && !transaction.isOwn && !transaction.failed ? Autosaves.#of(transaction) : undefined;
    return autosaves && autosaves.#mayHaveEdits ? autosaves : undefined;
  }

  static #of({ notes }: Transaction): Autosaves | undefined {
    return notes.get(Autosaves) as Autosaves | undefined;
  }

  async settle(operation: Operation): Promise<void> {
    if (!this.#mayHaveEdits) return;
    const { db, runtime } = operation;
    await runtime.dialect.keepingInsertId(db, async () => {
      if (!this.#hasCalls) await foldChangeset(operation);
      for (const [model, entityIds] of [...this.#unpruned].filter(([{ options }]) => options.keep)) {
        // Rolling back to a savepoint may have released their locks.
        const { table, key } = model;
        const keys = [...entityIds].map((entityId) => model.rowOfId(entityId));
        await readByKeys(db, table, keys, { by: key, columns: key, locking: table.dialect.lock("values") });
        const heads = await model.store.heads(db, model.entityType, [...entityIds]);
        await pruneOnWrite(operation, model, [...heads.values()]);
      }
    });
  }
}
