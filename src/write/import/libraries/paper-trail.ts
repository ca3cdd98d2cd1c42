import type { State } from "../../../../entities/state";
import { actorOf, addedValues, type Library, type LibraryRow, type Setting } from "./library";
import { serialized, storedRow } from "./serialized";

/** PaperTrail stores the state before each event, so the state after it has to come from elsewhere. */
export const paperTrail: Library = {
  table: "versions",
  columns: { id: "id", time: "created_at", type: "item_type", key: "item_id" },
  required: ["event"],
  optional: ["whodunnit", "object", "object_changes", "item_subtype"],
  usesUtc: true,

  entries(rows, setting) {
    const objects = rows.map(({ text }) => serialized(text.object)).map((each) => each && storedRow(each, setting));
    let last: State | undefined;
    return rows.map((row, at) => {
      const { event, whodunnit, object, object_changes: changed } = row.text;
      const [olds, news] = [0, 1].map((side) => changesOf(row, setting, side));
      // Such as YAML.
      if ((object && !objects[at]) || (changed && !news)) return (last = undefined);
      const before = event === "create" ? undefined : (objects[at] ?? { ...last, ...olds });
      const isLast = at === rows.length - 1;
      const following = isLast ? undefined : objects[at + 1];
      const live = isLast && !setting.isRecorded ? setting.live : undefined;
      // What the next row has beyond these changes was written later, without a version, or is an ignored attribute.
      const after = news ? { ...following, ...before, ...news } : (following ?? live);
      const state = event === "destroy" ? before : after;
      last = event === "destroy" ? undefined : state;
      const isCustom = !["create", "update", "destroy"].includes(event!);
      const metadata = addedValues(row, setting);
      return (
        state && {
          event: event === "create" ? "create" : event === "destroy" ? "delete" : "update",
          row: state,
          before,
          actor: actorOf(whodunnit, setting),
          metadata: isCustom ? { ...metadata, event } : metadata,
        }
      );
    });
  },
};

function changesOf({ text }: LibraryRow, setting: Setting, side: number): State | undefined {
  const changes = serialized(text.object_changes);
  const isPairs = changes && Object.values(changes.plain).every((pair) => Array.isArray(pair) && pair.length === 2);
  return isPairs ? storedRow(changes, setting, (pair) => (pair as unknown[])[side]) : undefined;
}
