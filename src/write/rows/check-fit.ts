import type { EntityVersion } from "../../../entities/entity-version";
import type { State, StoredValue } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import type { Column } from "../../model/column";
import { fittedState } from "../../model/fitted";
import type { Model } from "../../model/model";
import { keyText, type Table } from "../../model/table";
import { sameStored } from "../../store/patches";
import { type Remedy, shown } from "./obstacles";

export interface Restoring {
  version: EntityVersion;
  /** What is to be written. Only the values that it has from the version are checked. */
  row: State;
  /** The row as it is. A value that it holds already needs no check. */
  live?: State;
  /** Completes "Cannot …". */
  action: string;
  /** Another way out than converting the history. */
  remedy?: Remedy;
}

/** Refuses an old value that today's column would reject or round, or that its entity could not read back. */
export function checkFit(model: Model, { version, row, live, action, remedy }: Restoring): void {
  const isDraft = version.version === null;
  const source = isDraft ? "the draft" : `version ${version.version}`;
  const stored = fittedState(model, version.state);
  for (const { path, columns, link } of model.fields) {
    const isRestored = (key: string): boolean =>
      key in row &&
      key in stored &&
      keyText([row[key]]) === keyText([stored[key]]) &&
      !sameStored(row[key], live?.[key]);
    const values = columns
      .filter((each) => !each.isComputed && isRestored(each.name))
      .map((each) => [each, row[each.name]] as const);
    for (const entry of link && isRestored(link.name) ? (row[link.name] as StoredValue[]) : []) {
      values.push(...link!.target.referenced.map((each, index) => [each, link!.partsOf(entry)[index]] as const));
    }
    for (const [column, value] of values) {
      // A draft holds values as the application spelt them, so the database judges them as it does those of a save().
      const problem = isDraft
        ? column.transformerProblem(value)
        : (column.problemWith(value) ?? unknownClass(model.table, column, value));
      if (!problem) continue;
      throw new VersioningError(
        "SCHEMA_MISMATCH",
        `Cannot ${action}: ${source} of ${model.describe(version.entityId)} has ${path} = ` +
          `${shown(value)}, but today its column ${problem}. Convert the old values with "formerly" or ` +
          `migrateHistory()${remedy ? `, or ${remedy(path)}` : ""}.`,
      );
    }
  }
}

/** No repository of a subclass would find a row with the discriminator of a class that was renamed or removed. */
function unknownClass({ metadata }: Table, column: Column, value: StoredValue): string | undefined {
  if (value === null || column.name !== metadata.discriminatorColumn?.databaseName) return undefined;
  if (!column.metadata.isDiscriminator) return undefined;
  const classes = [metadata, ...metadata.childEntityMetadatas].map((each) => String(each.discriminatorValue));
  return classes.includes(keyText([value])) ? undefined : `names one of the classes ${classes.join(", ")}`;
}
