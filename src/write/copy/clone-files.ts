import type { ObjectLiteral } from "typeorm";
import type { FileCopier } from "../../../decorators/cloneable";
import { VersioningError } from "../../base/errors";
import type { Column } from "../../model/column";
import type { Copy } from "./copies";
import type { TargetTransaction } from "./destination";

/** Gives a copy its own file for a field, unless it was given another value there. A rollback removes the file. */
export async function copyFiles(
  transaction: TargetTransaction,
  copy: Copy,
  column: Column,
  copier: FileCopier,
  origin: { source: ObjectLiteral; field: string },
): Promise<void> {
  if (copy.given.has(column.name) || (copy.row[column.name] ?? null) === null) return;
  const refuse = (problem: string): VersioningError =>
    new VersioningError(
      "INVALID_OPTION",
      `Cannot copy the file of ${copy.table.entityName}.${origin.field}: ${problem}.`,
    );

  const duplicate = async (name: unknown): Promise<unknown> => {
    if (name === null || name === "") return name;
    if (typeof name !== "string") throw refuse("the field must hold a name as text, or a list of them");
    const made = await copier.copy(name, origin);
    if (typeof made !== "string") throw refuse("copy() must return the new file's name");
    // The same name stands for a shared file, which is not this clone's to remove.
    if (made !== name) transaction.afterRollback(() => remove(copier, made));
    return made;
  };
  const value = column.decode(copy.row[column.name]);
  const made: unknown[] = [];
  for (const name of [value].flat()) made.push(await duplicate(name));
  copy.set({ [column.name]: column.encode(Array.isArray(value) ? made : made[0]) });
}

/** A failure here must hide neither the error that caused the rollback nor the other files. */
async function remove(copier: FileCopier, name: string): Promise<void> {
  try {
    await copier.remove(name);
  } catch (error) {
    process.emitWarning(`The file "${name}" of a clone that was rolled back could not be removed: ${String(error)}`);
  }
}
