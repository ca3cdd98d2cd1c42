import type { DataSource } from "typeorm";
import type { CallScope } from "../../../capture/entry/scope";
import { type Runtime, runtimeOf } from "../../../capture/runtime/runtime";
import { unusedWarning } from "../../../model/global-fields";
import { secretsWarning } from "../../../model/secrets";
import type { Table } from "../../../model/table";
import type { BatchOptions } from "../../../write/batches";
import { findUnmatched } from "../../../write/verify/unmatched";
import { messageOf } from "../error-text";
import { checkCopies } from "./copies";
import { type CheckName, type Finding, type NamedFinding, note, problem, problemFrom } from "./finding";
import { checkRowSecurity, checkUnclaimed, ENOUGH, missingRows, untrackedRows } from "./history";
import { checkSpeed } from "./slow-writes";
import { startUntouched } from "./start-up";
import { checkEngine, checkIndexes, checkPrivileges, checkTable } from "./tables";
import { checkCascades, checkOtherTriggers, checkOwnTriggers, checkUnmappedParents } from "./undeclared";

/** Runs a check, keeps its findings, and tells whether it had none. */
type Run = (check: CheckName, find: () => Finding[] | Promise<Finding[]>) => Promise<boolean>;

/** Checks the set-up of the DataSource that `file` exports. It only reads. Problems come first. */
export async function examine(file: string, options: BatchOptions): Promise<NamedFinding[]> {
  const findings = new Map<string, NamedFinding>();
  const run: Run = async (check, find) => {
    options.signal?.throwIfAborted();
    let found: Finding[];
    try {
      found = await find();
    } catch (error) {
      options.signal?.throwIfAborted();
      found = [problem(`This check failed: ${messageOf(error)}`, "Mend that, and run doctor again.")];
    }
    for (const finding of found) findings.set(finding.message, { check, ...finding });
    return found.length === 0;
  };

  let dataSource: DataSource | undefined;
  try {
    let runtime: Runtime | undefined;
    await run("start-up", async () => {
      try {
        runtime = runtimeOf(await startUntouched(file, (loaded) => (dataSource = loaded)));
        return checkRecording(runtime);
      } catch (error) {
        return [problemFrom(error, "Check the DataSource's file and options, and that its database is running.")];
      }
    });
    await run("typeorm", () => checkCopies(dataSource));
    if (runtime) await examineStarted({ runtime, manager: runtime.dataSource.manager }, run, options);
  } finally {
    if (dataSource?.isInitialized) await dataSource.destroy();
  }
  return [...findings.values()].sort((a, b) => Number(a.level === "note") - Number(b.level === "note"));
}

function checkRecording({ catalog, enabled }: Runtime): Finding[] {
  if (catalog.models.length === 0) {
    return [problem("No entity is versioned.", `Add @Versioned() to one, and check the DataSource's "entities".`)];
  }
  const remedy = `To record, remove enabled: false, and TYPEORM_VERSIONED=off from the environment.`;
  return enabled ? [] : [note("Recording is switched off.", remedy)];
}

async function examineStarted(scope: CallScope, run: Run, options: BatchOptions): Promise<void> {
  const { catalog, stores, options: versioning } = scope.runtime;
  await run("secrets", () => {
    const warning = secretsWarning(catalog.models, versioning.allowSecrets);
    return warning ? [problem(warning.message, warning.remedy)] : [];
  });
  await run("secrets", () => {
    const warning = unusedWarning(catalog.unusedExcept);
    return warning ? [note(warning.message, warning.remedy)] : [];
  });

  // What cannot be read is reported once, and left out of the checks that would fail on it.
  const readable = new Set<Table>();
  const versionTables = stores.map(({ metadata }) => catalog.tableOf(metadata)!);
  for (const table of [...versionTables, ...catalog.tables.filter(({ watched }) => watched)]) {
    if (await run("tables", () => checkTable(scope, table))) readable.add(table);
    await run("privileges", () => checkPrivileges(scope, table));
  }
  const usable = stores.filter((_, place) => readable.has(versionTables[place]));
  for (const store of usable) await run("indexes", () => checkIndexes(scope, store));
  if (usable.length === stores.length) await run("orphaned-history", () => checkUnclaimed(scope));
  await run("cascades", () => checkUnmappedParents(scope, [...readable]));
  await run("stale-triggers", () => checkOwnTriggers(scope));
  for (const table of catalog.tables.filter((each) => !versionTables.includes(each))) {
    await run("cascades", () => checkCascades(scope, table));
    await run("database-triggers", () => checkOtherTriggers(scope, table));
  }

  for (const model of catalog.models) {
    const tables = [model.table, ...model.links.map(({ junction }) => junction)];
    if (!usable.includes(model.store) || !tables.every((table) => readable.has(table))) continue;
    await run("engines", () => checkEngine(scope, model));
    await run("slow-writes", () => checkSpeed(scope, model));
    if (!(await run("row-security", () => checkRowSecurity(scope, model)))) continue;
    await run("untracked-rows", async () => {
      const { untracked, missing } = await findUnmatched(scope, model, ENOUGH, options);
      await run("orphaned-history", () => missingRows(model, missing));
      return untrackedRows(model, untracked);
    });
  }
}
