import type { State, StoredValue } from "../../../../entities/state";
import type { Column } from "../../../model/column";
import { addedValues, type Library } from "./library";

/** It copies the entity as it was in memory, so a column that was not loaded is logged as NULL or as its default. */
export const typeormAuditing: Library = {
  columns: { id: "_seq", time: "_modifiedAt" },
  required: ["_action"],
  optional: [],
  usesUtc: false,

  entries(rows, setting) {
    const { table, key, deleteDate } = setting.model;
    let last: State = {};
    return rows.map((row, at) => {
      const action = row.text._action;
      if (action !== "Create" && action !== "Update" && action !== "Delete") return void (last = {});
      const isKnown = ([name, value]: [string, StoredValue]): boolean => {
        const column = table.column(name)!;
        if (value === null && !column.metadata.isNullable) return false;
        if (action === "Create" || key.includes(column) || !mayBeFilledIn(column, value)) return true;
        // Loaded or not, it has the value that it had.
        return name in last && column.same(last[name], value);
      };
      last = Object.fromEntries(Object.entries(row.mirrored).filter(isKnown));
      const metadata = addedValues(row, setting);
      if (action !== "Delete") return { event: action === "Create" ? "create" : "update", row: last, metadata };

      // remove() and softRemove() look alike, but only one leaves a row for later writes to find.
      const next = rows.at(at + 1);
      if (!deleteDate || !(next ? next.text._action !== "Create" : setting.live))
        return { event: "delete", row: last, metadata };
      return { event: "softDelete", row: { ...last, [deleteDate.name]: deleteDate.encode(row.createdAt) }, metadata };
    });
  },
};

function mayBeFilledIn(column: Column, value: StoredValue): boolean {
  const { default: fallback, isUpdateDate, isVersion } = column.metadata;
  if (value === null) return true;
  if (fallback === undefined || fallback === null || isUpdateDate || isVersion) return false;
  return typeof fallback === "function" || column.same(column.encode(fallback), value);
}
