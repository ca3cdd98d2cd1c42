import { VersioningError } from "../../base/errors";
import type { ColumnMetadata } from "../../base/typeorm/metadata";
import type { BuiltQuery, TableUse } from "../../base/typeorm/redirected-builder";
import type { Column } from "../../model/column";
import type { Model } from "../../model/model";
import { isQueryable } from "./state-rows";

/** The columns that a query may need of a table that is read from history. Refuses one that history cannot give. */
export function usedColumns(call: string, model: Model, use: TableUse, { text }: BuiltQuery): Column[] {
  const { columns, primary } = model.table;
  const lacking = columns.find((column) => !isQueryable(model, column) && text.includes(use.reference(column)));
  if (lacking) throw unqueryable(call, model, lacking.name);
  // Raw SQL can name a column in many ways, but not without its name or a star.
  const [words, all] = [text.toLowerCase(), /(?<!\()\*/.test(text)];
  const mentioned = (column: Column): boolean =>
    words.includes(column.name.toLowerCase()) || text.includes(use.reference(column));
  return columns.filter((each) => isQueryable(model, each) && (all || primary.includes(each) || mentioned(each)));
}

/** Whether this is a column of the model's table that history cannot give. */
export function isLacking(model: Model | undefined, { databaseName }: ColumnMetadata): boolean {
  const column = model?.table.column(databaseName);
  return column !== undefined && !isQueryable(model!, column);
}

/** The error for a query on the key `key` of a state. */
export function unqueryable(call: string, model: Model, key: string): VersioningError {
  const field = `${model.entityName}.${model.allFields.find(({ keys }) => keys.includes(key))?.path ?? key}`;
  if (!model.converted.has(key)) {
    const message = `${call}: ${field} is not versioned, so history cannot tell what it was. Leave it out of the query.`;
    return new VersioningError("UNKNOWN_FIELD", message);
  }
  return new VersioningError(
    "SCHEMA_MISMATCH",
    `${call}: older values of ${field} pass through a "convert" function, which the database cannot run. ` +
      `Convert them for good with migrateHistory(), or leave the field out of the query.`,
  );
}
