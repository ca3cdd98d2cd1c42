import { VersioningError } from "../../base/errors";
import { grouped } from "../../base/grouped";
import { pagesOf } from "../../base/sql/pages";
import { raw } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { Table } from "../../model/table";
import { readRows } from "../../store/table-rows";
import { isComplete, type RowGraph } from "../rows/row-graph";

/**
 * Refuses to delete the locked rows of a graph while other rows refer to them, unless the foreign key has a rule
 * such as SET NULL or, with `cascade`, CASCADE. No cascade may delete from `targets`, which hold what was moved.
 */
export async function checkLeftBehind(
  work: WriteScope,
  graph: RowGraph,
  { cascade, targets, action }: { cascade: boolean; targets: readonly Table[]; action: string },
): Promise<void> {
  const tables = grouped(graph.rows, (node) => node.table);
  for (const [table, nodes] of tables) {
    // The row's own many-to-many links were copied or dropped, like its other fields.
    const ownLinks = work.runtime.catalog.linksOf(table);
    for (const key of table.referrers) {
      const { child, columns, referenced, onDelete, relation } = key;
      const cascades = onDelete === "CASCADE";
      const isAllowed = cascades ? cascade && !targets.includes(child) : Boolean(onDelete);
      if (isAllowed || relation?.createForeignKeyConstraints === false) continue;
      if (child.metadata.tableType === "closure-junction" || ownLinks.some(({ owner }) => owner === key)) continue;

      // Reading one row more than are being moved is enough to find one that stays behind.
      const suffix = raw(` LIMIT ${(tables.get(child)?.length ?? 0) + 1}${table.dialect.currentRead}`);
      for (const page of pagesOf(nodes.map(({ row }) => row).filter((row) => isComplete(row, referenced)))) {
        const rows = await readRows(work.db, child, child.among(page, columns, referenced), {
          columns: child.primary,
          suffix,
        });
        const left = rows.find((row) => !graph.get(child, row));
        if (!left) continue;
        const name = child.metadata.isJunction
          ? `a link in ${child.metadata.tableName}`
          : `${child.entityName} ${child.keyText(left)}`;
        const problem = targets.includes(child)
          ? `${name} would refer to a row of ${table.entityName} that is gone. Give it another ` +
            `${relation?.propertyPath ?? columns[0].name} in "values", or drop that`
          : cascades
            ? `it would delete ${name} by cascade. Move such rows along with "children", or pass cascade: true`
            : `${name} refers to a row of ${table.entityName} that it would delete. Move such rows along with ` +
              `"children", or change them first`;
        throw new VersioningError("STILL_REFERENCED", `Cannot ${action}: ${problem}.`);
      }
    }
  }
}
