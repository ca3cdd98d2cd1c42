import type { TableUse } from "../../base/typeorm/redirected-builder";
import type { Catalog } from "../../model/catalog";

/**
 * How relations lead from a tenant's records to a table that has no tenants: to their `children`, which are the
 * tenant's too, or to a `parent`, which it may share. `undefined` where the rows could be anybody's, as the children
 * of a shared parent are.
 */
export function reachedAs(catalog: Catalog, { path, via }: TableUse): "children" | "parent" | undefined {
  if (catalog.tableAt(path)?.tenant) return "children";
  const from = via && reachedAs(catalog, via.from);
  if (!from) return undefined;
  if (via.theirs.every(({ referencedColumn }) => via.own.includes(referencedColumn!))) return "parent";
  return from === "children" ? from : undefined;
}
