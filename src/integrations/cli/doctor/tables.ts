import { sql } from "../../../base/sql/sql";
import { type CallScope, reading, withRunner } from "../../../capture/entry/scope";
import { prunesOnWrite } from "../../../capture/record/recorded";
import { columnList } from "../../../dialects/shared/tuples";
import { type Model, usesTriggers } from "../../../model/model";
import type { Table } from "../../../model/table";
import type { Privilege } from "../../../model/table-inspector";
import type { VersionStore } from "../../../model/version-store";
import { indexChanges } from "../../../write/migrations/field-indexes";
import { type Finding, note, problem, problemFrom } from "./finding";

/** Reads no row, but fails as a write would where the table or a column is missing. */
export async function checkTable(scope: CallScope, table: Table): Promise<Finding[]> {
  const columns = table.watched ? table.tracked : table.columns;
  try {
    await reading(scope, (db) => db.rows(sql`SELECT ${columnList(columns)} FROM ${table.sql} WHERE 1 = 0`), "master");
    return [];
  } catch (error) {
    const found = problemFrom(error, "Run the migrations, and let the application's role read the table.");
    if (scope.runtime.dialect.failureOf(error) !== "missingTable") return [found];
    return [problem(`The table "${table.metadata.tablePath}" does not exist.`, "Run the migration that creates it.")];
  }
}

/** An index counts whatever its name is. */
export function checkIndexes(scope: CallScope, store: VersionStore): Promise<Finding[]> {
  const { tablePath, indices } = store.metadata;
  const remedy = "Run typeorm migration:generate, and then that migration.";
  return withRunner(scope, "master", async (runner) => {
    const table = await runner.getTable(tablePath);
    if (!table)
      return [note(`TypeORM cannot list the indexes of "${tablePath}".`, "Compare them with docs/format.md.")];
    const existing = [...table.indices, ...table.uniques.map(({ columnNames }) => ({ columnNames, isUnique: true }))];
    const findings = indices.flatMap(({ name, columns, isUnique, where }) => {
      const names = columns.map(({ databaseName }) => databaseName);
      const isSame = (index: (typeof existing)[number]): boolean =>
        (index.isUnique || !isUnique) && [...index.columnNames].sort().join() === [...names].sort().join();
      if (existing.some(isSame)) return [];
      const effect = isUnique ? "two versions can get one number, and each write scans it" : "some reads scan it";
      const create = `CREATE ${isUnique ? "UNIQUE " : ""}INDEX ${store.dialect.quote(name)} ON ${store.sql.text}`;
      return problem(
        `The version table "${tablePath}" lacks the index ${name}, so ${effect}.`,
        `Run ${create} (${names.join(", ")})${where ? ` WHERE ${where}` : ""}`,
      );
    });
    if ((await indexChanges(runner, store)).up.length === 0) return findings;
    return [...findings, problem(`The indexes of "${tablePath}" are not those that "indexed" asks for.`, remedy)];
  });
}

/** docs/deployment.md says what each privilege is for. */
export async function checkPrivileges(scope: CallScope, table: Table): Promise<Finding[]> {
  const { dialect, catalog, options } = scope.runtime;
  const missing = await reading(
    scope,
    async (db) => (await dialect.inspector.missingPrivileges?.(db, table)) ?? [],
    "master",
  );
  const lacks = (wanted: Privilege): boolean => missing.some(({ privilege }) => privilege === wanted);
  const models = catalog.models.filter(({ store }) => store.metadata === table.metadata);
  const removes = (model: Model): boolean =>
    dialect.locksGaps || prunesOnWrite(model) || Boolean(model.options.autosave);

  return missing.flatMap(({ privilege, on, grant }) => {
    const [what, remedy] = [`The role lacks ${privilege} on ${on}`, `As its owner, run ${grant}`];
    if (table.watched) {
      // An application may mean not to write to a table. But what it deletes has to be locked.
      const isNeeded = privilege === "SELECT" || (privilege === "UPDATE" && !lacks("DELETE") && !dialect.locksGaps);
      return isNeeded ? problem(`${what}, whose rows are read and locked for their versions.`, remedy) : [];
    }
    if (privilege === "DELETE" && !models.some(removes)) {
      return options.appendOnly ? [] : note(`${what}, so it cannot prune, erase or discard drafts.`, remedy);
    }
    return privilege !== "SELECT" && models.every(usesTriggers)
      ? note(`${what}. Triggers record without it, but calls such as revert() fail.`, remedy)
      : problem(`${what}, without which versions cannot be kept.`, remedy);
  });
}

export async function checkEngine(scope: CallScope, { table }: Model): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const each of [table, ...table.model!.links.map(({ junction }) => junction)]) {
    await reading(scope, async (db) => table.dialect.inspector.checkEngines?.(db, each), "master").catch((error) =>
      findings.push(problemFrom(error, "Let the role read the table's definition.")),
    );
  }
  return findings;
}
