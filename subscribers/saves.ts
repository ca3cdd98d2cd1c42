import { inspect } from "node:util";
import { Subject } from "typeorm/persistence/Subject";
import { SubjectExecutor } from "typeorm/persistence/SubjectExecutor";
import type { State } from "../entities/state";
import { withCallerStack } from "../src/base/caller-stack";
import { VersioningError } from "../src/base/errors";
import { driverError } from "../src/base/sql/driver-error";
import { pagesOf } from "../src/base/sql/pages";
import { dataSourceOf } from "../src/base/typeorm/metadata";
import { currentContext } from "../src/base/version-context";
import { type Access, accessOf, precedesHistory, runnerWithin, SEND } from "../src/capture/entry/access";
import { explainFailure } from "../src/capture/record/failure";
import { mayInline } from "../src/capture/record/inline";
import { operate } from "../src/capture/record/operate";
import type { Operation } from "../src/capture/record/operation";
import { findRuntime, type Runtime } from "../src/capture/runtime/runtime";
import { keyRow } from "../src/model/dehydrate";
import { usesTriggers } from "../src/model/model";
import type { Table } from "../src/model/table";
import { readByKeys } from "../src/store/table-rows";

const STEPS = ["Insert", "Update", "Remove", "SoftRemove", "Recover"].map((kind) => `execute${kind}Operations`);

/** An operation that stays open across the steps of an executor. */
interface OpenOperation {
  operation: Operation;
  /** Ends the operation, with a failure if one is given. */
  close: (failure?: { error: unknown }) => Promise<void>;
}

/** How an executor's writes are recorded. */
interface Save {
  access: Access;
  /** Whether each statement records itself. */
  inline?: boolean;
  open?: OpenOperation;
}

const FEWEST_READ_AHEAD = 20;

const SAVE = Symbol("save");
const BEGINS_TRANSACTION = Symbol("beginsTransaction");

/**
 * Makes one operation of all the statements of a `save()`, `remove()`, `softRemove()` or `recover()`. It spans the
 * steps that write, so the listeners before and after them run outside it, as they are free to write too.
 */
export function interceptSaves(): void {
  const prototype = SubjectExecutor.prototype as any;
  const { execute, validate } = prototype;
  // An executor validates itself when it is made, which is before TypeORM begins a transaction for it.
  prototype.validate = function (): void {
    this[BEGINS_TRANSACTION] = !this.queryRunner.isTransactionActive && this.options?.transaction !== false;
    validate.call(this);
  };
  prototype.execute = function (): Promise<void> {
    const runtime = findRuntime(dataSourceOf(this.queryRunner));
    const watched = (subject: any): boolean | undefined => runtime?.catalog.tableOf(subject.metadata)?.watched;
    if (!runtime?.records(currentContext()) || !this.allSubjects.some(watched)) return execute.call(this);
    if (wrapsEachQuery(runtime, this.queryRunner)) return execute.call(this);
    const access = accessOf(this.queryRunner);
    return access.operation ? execute.call(this) : executeAsOperation(this, access, execute);
  };
  for (const step of STEPS) {
    const run = prototype[step];
    prototype[step] = function (): Promise<void> {
      const save: Save | undefined = this[SAVE];
      if (!save) return run.call(this);
      save.inline ??= recordsInline(this, save.access);
      return save.inline ? run.call(this) : runInOperation(this, save, step, () => run.call(this));
    };
  }
}

/**
 * The runners of a row-security library set the tenant around each statement, in a `query()` of their own. The rows are
 * visible only in there, so each statement has to be recorded by itself.
 */
function wrapsEachQuery(runtime: Runtime, runner: any): boolean {
  if (dataSourceOf(runner) === runtime.dataSource) return false;
  let owner = runner;
  while (!Object.hasOwn(owner, "query")) owner = Object.getPrototypeOf(owner);
  return !Object.hasOwn(owner, SEND);
}

async function executeAsOperation(executor: any, access: Access, execute: () => Promise<void>): Promise<void> {
  if (access.session.migrating && (await precedesHistory(access.session))) return execute.call(executor);
  const save: Save = { access };
  executor[SAVE] = save;
  try {
    await execute.call(executor);
  } catch (error) {
    // Earlier writes that cannot be recorded are rolled back. The first error is still the one to report.
    await save.open?.close({ error }).catch(() => undefined);
    throw withCallerStack(explainFailure(access.session.runtime, error));
  }
}

async function runInOperation(executor: any, save: Save, step: string, run: () => Promise<void>): Promise<void> {
  save.open ??= await openOperation(executor, save.access);
  const { operation, close } = save.open;
  if (step === STEPS[1]) await readAhead(operation, executor.updateSubjects);
  await (operation.runtime.hasQueryListeners() ? operation.lock.runInside(run) : run());
  if (step !== STEPS.at(-1)) return;
  save.open = undefined;
  await close();
}

/** Whether each statement of a `save()` writes records of its own, and can record them in the same round trip. */
function recordsInline(executor: any, { session }: Access): boolean {
  const { insertSubjects, updateSubjects, removeSubjects, softRemoveSubjects, recoverSubjects } = executor;
  const changed: any[] = [...updateSubjects, ...removeSubjects, ...softRemoveSubjects, ...recoverSubjects];
  const subjects: any[] = [...insertSubjects, ...changed];
  const tables = [...new Set(subjects.map(({ metadata }) => metadata))].map(session.runtime.catalog.tableOf);
  const context = currentContext();
  const asSet = subjects.length === 1 && session.runtime.dialect.setRecorder !== undefined;
  const recordsItself = (table: Table): boolean => asSet || mayInline(session, table, context);
  if (!tables.every((table) => table && !table.metadata.treeType && recordsItself(table))) return false;
  // A reference to a row that is yet to be inserted may be set by a second statement.
  if (subjects.some(({ changeMaps }) => changeMaps.some(({ value }: any) => value instanceof Subject))) return false;
  if (changed.length === 0 || subjects.length === 1) return true;
  // The subscriber is faster with many updates when it records them together.
  const distinct = new Set(updateSubjects.map(({ identifier }: any) => inspect(identifier, { depth: null })));
  return distinct.size === changed.length && tables.every((table) => usesTriggers(table!.model!));
}

function openOperation(executor: any, { session, lock }: Access): Promise<OpenOperation> {
  const { queryRunner } = executor;
  const { dialect } = session.runtime;
  return new Promise((opened, failedToOpen) => {
    const ended: Promise<void> = operate(session, lock, async (operation) => {
      operation.endsTransaction = executor[BEGINS_TRANSACTION];
      // With `transaction: false`, each statement stands or falls by itself.
      const savepoints = dialect.errorAbortsTransaction && operation.transaction.isOwn;
      const within = runnerWithin(operation, savepoints);
      executor.queryRunner = within.runner;
      const failure = await new Promise<{ error: unknown } | undefined>((end) => {
        const close: OpenOperation["close"] = (outcome) => {
          end(outcome);
          return ended;
        };
        opened({ operation, close });
      });
      executor.queryRunner = queryRunner;
      if (!failure) return within.close();
      // Statements that were started in parallel may still be waiting.
      await operation.lock.take(() => Promise.resolve());
      await operation.abandon(failure.error);
      if (!leavesEarlierWrites(operation, failure.error)) throw failure.error;
    });
    ended.catch(failedToOpen);
  });
}

/** Whether what a failed `save()` had written can stay, and be recorded, as it would stay without the plugin. */
function leavesEarlierWrites({ runtime, transaction }: Operation, error: unknown): boolean {
  if (transaction.failed || error instanceof VersioningError) return false;
  // Another error of the database's, such as a deadlock, may have ended the transaction.
  return !driverError(error) || ["unique", "foreignKey", "notNull"].includes(runtime.dialect.failureOf(error) ?? "");
}

/** Locks and reads all rows that a `save([...])` will update at once, which spares each statement its own read. */
async function readAhead(operation: Operation, subjects: any[]): Promise<void> {
  // A read that travels with its statement takes no round trip, so it takes many to make this worth one.
  if (subjects.length < (operation.pipelined ? FEWEST_READ_AHEAD : 2)) return;
  const byTable = new Map<Table, any[]>();
  for (const { metadata, identifier, mustBeInserted } of subjects) {
    const table = operation.runtime.catalog.tableOf(metadata);
    if (!table?.model || !identifier || mustBeInserted) continue;
    if (operation.coordinator && !operation.coordinator.assign(table.model)) continue;
    if (!byTable.has(table)) byTable.set(table, []);
    byTable.get(table)!.push(keyRow(table, table.primary, identifier));
  }
  // Links are read once all rows are locked, since on MySQL that takes the transaction's snapshot.
  const beforeSnapshot = operation.snapshot === "none";
  const locked: [Table, State[]][] = [];
  for (const [table, keys] of byTable) {
    locked.push([table, await readByKeys(operation.db, table, keys, { locking: table.dialect.lock("values") })]);
  }
  for (const [table, rows] of locked) {
    for (const page of pagesOf(rows)) await operation.touched(table.model!).noteBefore(page, false, { beforeSnapshot });
  }
}
