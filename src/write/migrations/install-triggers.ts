import { VersioningError } from "../../base/errors";
import type { Connection } from "../../base/sql/connection";
import { raw } from "../../base/sql/sql";
import { type CallScope, reading, transact } from "../../capture/entry/scope";
import { triggersNotSupported } from "../../capture/runtime/check-trigger-options";
import type { Runtime } from "../../capture/runtime/runtime";
import type { TriggerDialect } from "../../model/trigger-dialect";

/** Statements to run in order, each on its own. Both lists can be run again. */
export interface TriggerSql {
  /** For a migration's `up()`. */
  install: string[];
  /** For a migration's `down()`. */
  uninstall: string[];
}

/** What `checkTriggers()` found. */
export interface TriggerCheck {
  /** Whether the database's triggers are those that the options ask for. */
  ok: boolean;
  /** A sentence for each. */
  problems: string[];
}

export function triggerSql(runtime: Runtime): TriggerSql {
  const { shared } = dialectOf(runtime);
  const { sets, wanted } = runtime.triggers;
  const drop = sets.flatMap((set) => set.drop);
  return {
    install: [...drop, ...(wanted ? shared.create : []), ...sets.flatMap((set) => (set.wanted ? set.create : []))],
    uninstall: [...drop, ...shared.drop],
  };
}

/**
 * Makes the database's triggers those that the options ask for, or with "uninstall" none, in one transaction.
 * `unlessCurrent` leaves those alone that another process installed while this one waited for the lock: that process
 * is writing by now, and replacing its triggers could deadlock with it.
 */
export async function changeTriggers(
  scope: CallScope,
  direction: keyof TriggerSql,
  { unlessCurrent = false } = {},
): Promise<void> {
  const { runtime } = scope;
  const dialect = dialectOf(runtime);
  const statements = triggerSql(runtime)[direction];
  await transact(scope, async ({ db, operation }) => {
    await operation.coordinator?.close();
    if (dialect.installLock) await db.query(raw(dialect.installLock));
    if (unlessCurrent && (await problemsOf(runtime, db)).length === 0) return;
    const [problem] = direction === "install" ? await missingParts(runtime, db) : [];
    if (problem)
      throw new VersioningError("SCHEMA_MISMATCH", `Cannot install triggers. ${problem} Run the migrations first.`);

    const installed = await dialect.installed(db, runtime.catalog.tables);
    for (const text of new Set(installed.map(({ drop }) => drop))) await db.query(raw(text));
    for (const text of statements) {
      if (!dialect.shared.drop.includes(text) || !(await dialect.sharedInUse?.(db))) await db.query(raw(text));
    }
  });
  runtime.schemaChanged();
}

export async function checkTriggers(scope: CallScope): Promise<TriggerCheck> {
  const problems = await reading(scope, (db) => problemsOf(scope.runtime, db), "master");
  return { ok: problems.length === 0, problems };
}

async function problemsOf(runtime: Runtime, db: Connection): Promise<string[]> {
  const { triggers, catalog } = runtime;
  const installed = await dialectOf(runtime).installed(db, catalog.tables);
  const strayTables = new Set(triggers.strays(installed).map(({ table }) => table.metadata.tablePath));
  return [
    ...(await missingParts(runtime, db)),
    ...triggers.sets.flatMap((set) => (set.wanted && triggers.problemOf(set, installed)) || []),
    ...(await misdirected(runtime, db)),
    ...[...strayTables].map((path) => `The table "${path}" has triggers that the options do not ask for.`),
  ];
}

/** A trigger keeps the search path that it was installed with, which may not be that of its table's tenant. */
async function misdirected(runtime: Runtime, db: Connection): Promise<string[]> {
  const problems: string[] = [];
  for (const { model, wanted } of runtime.triggers.sets) {
    if (model && wanted && (await dialectOf(runtime).recordsElsewhere?.(db, model))) {
      problems.push(`The triggers of ${model.entityName} write to the version table of another schema.`);
    }
  }
  return problems;
}

/** A trigger that names a table or column which is not there would be created, and then fail every write. */
async function missingParts(runtime: Runtime, db: Connection): Promise<string[]> {
  const { triggers, catalog } = runtime;
  const problems = new Set<string>();
  for (const { model } of triggers.sets.filter((set) => set.wanted)) {
    if (!model) continue;
    const others = [catalog.tableOf(model.store.metadata)!, ...model.links.map(({ junction }) => junction)];
    for (const table of [model.table, ...others]) {
      const names = await dialectOf(runtime).columnsOf(db, table);
      const missing = (table === model.table ? model : table).columns.filter(({ name }) => !names.includes(name));
      const what = names.length === 0 ? "does not exist" : `lacks ${missing.map(({ name }) => `"${name}"`).join(", ")}`;
      if (missing.length > 0) problems.add(`The table "${table.metadata.tablePath}" ${what}.`);
    }
  }
  return [...problems];
}

function dialectOf({ dialect }: Runtime): TriggerDialect {
  if (!dialect.triggers) throw triggersNotSupported();
  return dialect.triggers;
}
