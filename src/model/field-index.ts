import { invalidOption } from "../base/options-check";
import { dataSourceOf } from "../base/typeorm/metadata";
import type { Column } from "./column";
import { type Lookup, LOOKUP_PREFIX } from "./lookup-dialect";
import type { Model } from "./model";
import { digest } from "./shape";
import { LOOSE_LENGTH } from "./state-queries";

export const SIDES = ["state", "previous"] as const;
export type Side = (typeof SIDES)[number];

/** The history of one of the `indexed` fields: an index on its values in `state`, and one on those in `previous`. */
export type FieldIndex = { columns: Column[] } & Record<Side, Lookup>;

/** Stands for a part of a key that a patch or `previous` lacks. No loose text starts with a zero. */
export const MISSING_PART = "'0'";
/** Each doubles the entries to look up, and all must fit in an index entry. */
const MOST_PARTS = 3;

const PLAIN_TYPE =
  /^(n?(var)?char|character( varying)?|(tiny|medium|long|ci)?text|(tiny|small|medium|big)?int(eger)?|uuid|enum)$/;

/** Whether each value of a column has one stored text, which SQL can then look for. */
export function hasPlainText(model: Model, { name, metadata }: Column): boolean {
  const type = dataSourceOf(model.metadata).driver.normalizeType(metadata);
  const isJson = /json/.test(String(metadata.type));
  return PLAIN_TYPE.test(type) && !(isJson || metadata.isArray || metadata.transformer || model.converted.has(name));
}

export function isBoolean({ type, metadata }: Column): boolean {
  return type === "boolean" && !metadata.transformer;
}

/** The indexes that a model's option `indexed` asks for. */
export function fieldIndexes(model: Model): FieldIndex[] {
  const { indexed = [] } = model.options;
  model.pick(indexed, "indexed");
  const indexes = indexed.flatMap((path) => {
    const fields = model.pick([path], "indexed");
    for (const { kind, columns } of fields) {
      const fits = (column: Column): boolean =>
        !model.converted.has(column.name) && (kind === "reference" || isBoolean(column) || hasPlainText(model, column));
      if (kind !== "links" && columns.every(fits)) continue;
      throw invalidOption(
        model.entityName,
        `"indexed" cannot name "${path}". It takes a many-to-one, a one-to-one with its join column, and a text, ` +
          `integer, UUID, enum or boolean column that has no transformer and no "convert"`,
      );
    }
    // The join columns of a relation may be fields of their own.
    const isOneKey = fields.every(({ names }) => names.includes(path));
    return (isOneKey ? [fields.flatMap(({ columns }) => columns)] : fields.map(({ columns }) => columns)).map(
      (columns) => indexOn(model, columns.slice(-MOST_PARTS)),
    );
  });
  return [...new Map(indexes.map((index) => [index.state.name, index])).values()];
}

/** Starts the names of a model's indexes. Another application may keep its own on the same table. */
export function indexPrefixOf({ store, entityType }: Model): string {
  return `${LOOKUP_PREFIX}${digest([store.metadata.tableName, entityType], 8)}_`;
}

/** SQL for what one side of a version, in the innermost table of a query, holds in `columns`. NULL if it has none of them. */
export function lookupText(model: Model, columns: readonly Column[], side: Side): string {
  const { states } = model.table.dialect;
  const parts = columns.map(({ name }) => {
    const members = model.namesOf(name).map((each) => states.memberText(side, each));
    return states.looseText(members.length > 1 ? `COALESCE(${members.join(", ")})` : members[0]);
  });
  if (parts.length === 1) return parts[0];
  const [known, none] = [parts.map((part) => `COALESCE(${part}, ${MISSING_PART})`), parts.map(() => MISSING_PART)];
  return `NULLIF(${joinParts(model, known)}, ${joinParts(model, none)})`;
}

export function joinParts({ table }: Model, parts: readonly string[]): string {
  return parts.length === 1
    ? parts[0]
    : table.dialect.states.lookups.concat(parts.flatMap((part) => ["','", part]).slice(1));
}

function indexOn(model: Model, columns: Column[]): FieldIndex {
  const { lookups } = model.table.dialect.states;
  const readable = columns
    .at(-1)!
    .name.toLowerCase()
    .replace(/[^a-z0-9]+/g, "_")
    .slice(0, 16);
  const on = (side: Side): Lookup => {
    // With the entity inside the expression, a query needs no condition that another index could serve.
    const expression = `CASE WHEN entity_type = ${lookups.literal(model.entityType)} THEN ${lookupText(model, columns, side)} END`;
    // Another expression has another name, so that comparing names finds an outdated index.
    return {
      name: `${indexPrefixOf(model)}${readable}_${side}_${digest(expression, 8)}`,
      expression,
      length: columns.length * (LOOSE_LENGTH + 1),
    };
  };
  return { columns, state: on("state"), previous: on("previous") };
}
