import type { State } from "../../../entities/state";
import type { WriteScope } from "../../capture/entry/scope";
import type { Table } from "../../model/table";
import { differing } from "../../store/patches";
import { readByKeys } from "../../store/table-rows";
import { checkRequired, checkTargets, explainingConstraints, isEnforced, passValues, referenceName } from "./obstacles";
import { placeInTree } from "./trees/place-in-tree";
import { entriesBeyond, insertRows, setLinks, updateRow } from "./write-rows";

/**
 * Gives the locked row `live` the columns and links that `wanted` has or, without one, inserts them as a new row.
 * Returns that row's columns as they are then. `action` completes "Cannot …" in an error.
 */
export async function putRow(
  work: WriteScope,
  table: Table,
  live: State | undefined,
  wanted: State,
  action: string,
  remedy = passValues,
): Promise<State> {
  const { operation, db } = work;
  const { dialect, columns } = table;
  const written = live ? differing(wanted, live) : wanted;
  const links = work.runtime.catalog.linksOf(table).filter(({ name }) => name in written);
  if (!live) checkRequired(table, wanted, action);
  const gone = (field: string) => (target: string) =>
    `Cannot ${action}: its ${field} (${target}) no longer exists. Revert that record first, or ${remedy(field)}.`;
  const future = { ...live, ...wanted };
  for (const key of table.foreignKeys.filter(isEnforced)) {
    const isOwn = key.parent === table && table.keyText(future, key.columns) === table.keyText(future, key.referenced);
    if (isOwn || !key.columns.some(({ name }) => name in written)) continue;
    await checkTargets(db, key, [future], gone(referenceName(key)));
  }

  return explainingConstraints(
    table,
    [written],
    action,
    async () => {
      if (live) await updateRow(operation, table, live, written);
      const keys = live ? [{ ...live, ...written }] : await insertRows(operation, table, [wanted]);
      for (const column of live ? [] : columns.filter(({ isIncrement, name }) => isIncrement && name in wanted)) {
        await dialect.advanceGenerator(db, table, column);
      }
      await placeInTree(operation, table, keys, live && written);
      const [row] = await readByKeys(db, table, keys, { columns, locking: dialect.currentRead });
      for (const link of links) {
        const present = live?.[link.name] ?? [];
        const added = entriesBeyond(link, wanted[link.name], present).map((entry) => link.rowOf(row, entry));
        await checkTargets(db, link.target, added, gone(link.relation.propertyPath));
        await setLinks(operation, link, { ...row, [link.name]: present }, wanted[link.name]);
      }
      return row;
    },
    remedy,
  );
}
