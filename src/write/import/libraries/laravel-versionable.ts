import type { State } from "../../../../entities/state";
import { actorOf, addedValues, type Library } from "./library";
import { isJson, serialized, storedRow, timeOf } from "./serialized";

/** A row may hold only what changed, and does not say so. Laying each over those before suits both strategies. */
export const laravelVersionable: Library = {
  table: "versions",
  columns: { id: "id", time: "created_at", type: "versionable_type", key: "versionable_id" },
  required: ["contents"],
  optional: ["user_id", "user_type", "updated_at", "deleted_at"],
  usesUtc: true,

  entries(rows, setting) {
    let state: State = {};
    return rows.map((row, at) => {
      const { contents, user_id: user, user_type: type, deleted_at: trashed } = row.text;
      // PHP writes an object without members as a list.
      const values = serialized(contents === "[]" ? "{}" : contents);
      if (!values) return void (state = {});
      state = {
        ...state,
        ...storedRow(values, setting, (value, column) => (isJson(column) ? document(value) : value)),
      };
      return {
        // Nothing tells a creation from the state that a first update found.
        event: at === 0 ? "baseline" : "update",
        row: state,
        actor: actorOf(user, { ...setting, actorType: setting.actorType ?? type ?? null }),
        metadata: addedValues(row, setting),
        trashedAt: trashed ? (timeOf(trashed, setting.zone) ?? row.createdAt) : null,
      };
    });
  },
};

/** A JSON column is there as its text, unless it went through the model's casts. */
function document(value: unknown): unknown {
  try {
    return typeof value === "string" ? JSON.parse(value) : value;
  } catch {
    return value;
  }
}
