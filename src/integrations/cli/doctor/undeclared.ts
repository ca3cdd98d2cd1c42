import { type CallScope, reading, withRunner } from "../../../capture/entry/scope";
import { usesTriggers } from "../../../model/model";
import type { Table } from "../../../model/table";
import { checkTriggers } from "../../../write/migrations/install-triggers";
import { type UndeclaredKey, undeclaredKeys } from "../../../write/rows/undeclared-keys";
import { type Finding, note, problem } from "./finding";

// What the database does by itself, behind the entities' back.

export async function checkCascades(scope: CallScope, parent: Table): Promise<Finding[]> {
  const { catalog } = scope.runtime;
  const keys = await reading(scope, (db) => undeclaredKeys(db, catalog, parent, { everyUpdate: true }), "master");
  return keys.flatMap(findingOf);
}

function findingOf({ parent, child, name, columns, onDelete, onUpdate }: UndeclaredKey): Finding[] {
  const rules = Object.entries({ onDelete, onUpdate }).filter(([, rule]) => rule);
  const what =
    `The foreign key of "${name}" (${columns.join(", ")}) to "${parent.metadata.tablePath}" has ` +
    `${rules.map(([event, rule]) => `ON ${event.slice(2).toUpperCase()} ${rule}`).join(" and ")}, which no entity declares.`;
  const options = `{ ${rules.map(([event, rule]) => `${event}: "${rule!.replace("SET DEFAULT", "DEFAULT")}"`).join(", ")} }`;
  if (!child?.watched) {
    if (!parent.model || !onDelete) return [];
    return [
      note(
        `${what} History cannot bring back what deleting a record of ${parent.entityName} does to those rows.`,
        `If it should, version an entity for "${name}", and give its relation ${options}.`,
      ),
    ];
  }
  const model = child.model ?? child.link?.owner.parent.model;
  if (model && usesTriggers(model)) return [];
  const remedy = `Give ${child.entityName} a relation to ${parent.entityName} with ${options}.`;
  // Few applications ever change a key.
  return onDelete
    ? [problem(`${what} The rows that it changes get no version.`, remedy)]
    : [note(`${what} When a key changes, the rows that follow it get no version.`, remedy)];
}

/** Keys by which a table that no entity maps changes versioned rows. */
export async function checkUnmappedParents(scope: CallScope, tables: readonly Table[]): Promise<Finding[]> {
  const { catalog, dataSource } = scope.runtime;
  const paths = tables.filter(({ model }) => model && !usesTriggers(model)).map(({ metadata }) => metadata.tablePath);
  const found = paths.length > 0 ? await withRunner(scope, "master", (runner) => runner.getTables(paths)) : [];
  return found.flatMap(({ name, foreignKeys }) =>
    foreignKeys.flatMap((key) => {
      const { database, schema, tableName } = dataSource.driver.parseTableName(key);
      const parent = dataSource.driver.buildTableName(tableName, schema, database);
      if (!/^(CASCADE|SET )/.test(key.onDelete ?? "") || catalog.tableAt(parent)) return [];
      return problem(
        `The foreign key of "${name}" (${key.columnNames.join(", ")}) has ON DELETE ${key.onDelete} from ` +
          `"${tableName}", which no entity maps. The rows that it changes get no version.`,
        `Map "${tableName}" with an entity, declare the relation with its onDelete, and delete through that entity.`,
      );
    }),
  );
}

export async function checkOtherTriggers(scope: CallScope, table: Table): Promise<Finding[]> {
  const { catalog, dialect } = scope.runtime;
  if (catalog.models.every(usesTriggers)) return [];
  const names = await reading(scope, (db) => dialect.inspector.triggerNames(db, table), "master");
  if (names.length === 0) return [];
  return [
    note(
      `The table "${table.metadata.tablePath}" has triggers of its own: ${names.join(", ")}. ` +
        `What they write to other rows gets no version.`,
      `If they write to a versioned table, ${dialect.triggers ? `give its entity capture: "triggers"` : "move that work into the application"}.`,
    ),
  ];
}

export async function checkOwnTriggers(scope: CallScope): Promise<Finding[]> {
  const { problems } = scope.runtime.dialect.triggers ? await checkTriggers(scope) : { problems: [] };
  return problems.map((message) => problem(message, "Run typeorm-versioned triggers install"));
}
