import type { ObjectLiteral } from "typeorm";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { broadcast, type EntityChange } from "../../base/typeorm/broadcasting";
import type { WriteScope } from "../../capture/entry/scope";
import { classOf, toEntity } from "../../model/hydrate";
import { localize, needsLocalizing } from "../../model/localize";
import type { Table } from "../../model/table";
import { differing } from "../../store/patches";
import { readByKeys } from "../../store/table-rows";
import { editAsEntity } from "../rows/edit-as-entity";
import type { Rewrite } from "../rows/vacate";

/**
 * Runs the listeners and subscribers that come before each of these writes, and takes what they change into it.
 * Returns the function that runs those that come after.
 */
export async function runListeners(work: WriteScope, rewrites: readonly Rewrite[]): Promise<() => Promise<void>> {
  const { db, manager, runtime } = work;
  const decodable = async (table: Table, row: State): Promise<State> =>
    needsLocalizing(table) ? (await localize(db, table, [row]))[0] : row;
  const entityOf = async (table: Table, row: State): Promise<ObjectLiteral> =>
    toEntity(table, await decodable(table, row), runtime.catalog.fieldsOf(table));
  const changes = new Map<Rewrite, EntityChange>();

  for (const rewrite of rewrites) {
    const { table, live, wanted } = rewrite;
    const row = { ...live, ...wanted };
    const columns = Object.keys(differing(wanted ?? {}, live ?? {})).filter((name) => table.column(name));
    // As in save(), a change of links alone is no update of the entity.
    if (live && wanted && columns.length === 0) continue;
    const change = { metadata: classOf(table, row), stored: live && (await entityOf(table, live)), columns };
    changes.set(rewrite, change);
    if (!wanted) {
      await broadcast(manager, "Before", change);
      continue;
    }
    const edits = await editAsEntity(table, runtime.catalog.fieldsOf(table), await decodable(table, row), (written) =>
      broadcast(manager, "Before", { ...change, written }),
    );
    checkKeyKept(table, row, edits);
    for (const [name, value] of Object.entries(edits)) if (value !== undefined) wanted[name] = value;
  }

  return async () => {
    for (const [{ table, live, wanted }, change] of changes) {
      const options = { by: table.model!.key, columns: table.columns, locking: table.dialect.currentRead };
      const [row] = wanted ? await readByKeys(db, table, [{ ...live, ...wanted }], options) : [];
      const written = wanted && (await entityOf(table, { ...live, ...wanted, ...row }));
      await broadcast(manager, "After", { ...change, written });
    }
  };
}

function checkKeyKept({ model, primary }: Table, row: State, edits: Partial<State>): void {
  if (![...primary, ...model!.key].some(({ name }) => name in edits && name in row)) return;
  throw new VersioningError(
    "CONFLICT",
    `Cannot replay history: a listener gives ${model!.describe(model!.idOf(row))} another key, which would part it ` +
      `from its history. Let the listener keep a key that is set, or replay without "listeners".`,
  );
}
