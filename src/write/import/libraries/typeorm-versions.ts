import type { ObjectLiteral } from "typeorm";
import type { State } from "../../../../entities/state";
import { toRow } from "../../../model/dehydrate";
import type { Model } from "../../../model/model";
import { instantOf, isObject } from "../incoming";
import { actorOf, addedValues, type Library } from "./library";
import { isJson, serialized } from "./serialized";

const EVENTS = { INSERT: "create", UPDATE: "update", REMOVE: "delete" } as const;

/** It stores the entity as it was in memory, so what was not loaded is absent. */
export const typeormVersions: Library = {
  table: "version",
  columns: { id: "id", time: "timestamp", type: "itemType", key: "itemId" },
  required: ["event", "object"],
  optional: ["owner"],
  usesUtc: false,
  keyParts: (key) => key.split("/"),

  entries: (rows, setting) =>
    rows.map((row) => {
      const { event, object, owner } = row.text;
      const entity = serialized(object)?.plain;
      const state = entity && Object.hasOwn(EVENTS, event!) && stateOf(setting.model, entity);
      if (!state) return undefined;
      return {
        event: EVENTS[event as keyof typeof EVENTS],
        row: state,
        actor: actorOf(owner === "system" ? null : owner, setting),
        metadata: addedValues(row, setting),
      };
    }),
};

function stateOf({ table, fields }: Model, entity: ObjectLiteral): State | undefined {
  try {
    for (const column of fields.filter(({ kind }) => kind === "value").flatMap(({ columns }) => columns)) {
      const { metadata, type } = column;
      const value: unknown = metadata.getEntityValue(entity);
      const isBuffer = !isJson(column) && isObject(value) && value.type === "Buffer";
      const revived = isBuffer
        ? Buffer.from(value.data as number[])
        : /^(timestamp|date)/.test(type) && instantOf(value);
      if (revived) metadata.setEntityValue(entity, revived);
    }
    return toRow(table, fields, entity);
  } catch {
    // A transformer needs an instance of its own class, or a linked record has no key.
    return undefined;
  }
}
