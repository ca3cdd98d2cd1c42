import type { State, StoredValue } from "../../../entities/state";
import { sameValue } from "../../base/same-value";
import type { Column } from "../../model/column";
import type { Field } from "../../model/field";
import type { Model } from "../../model/model";
import { keyText } from "../../model/table";

/**
 * The fields that history cannot write back: those that it does not store, and those that `onStore` masks for good.
 * Computed and `onUpdate` columns, the update date and the version column are not among them, since every write renews those.
 */
export function unkeptFields(model: Model): Field[] {
  const { onStore = {}, onRestore = {} } = model.options;
  const [masks, unmasks] = [onStore, onRestore].map((hooks) => model.pick(Object.keys(hooks), "hooks"));
  const isRenewed = ({ isComputed, metadata }: Column): boolean =>
    isComputed || Boolean(metadata.onUpdate) || metadata.isUpdateDate || metadata.isVersion;
  return model.allFields.filter(
    (field) =>
      (!model.fields.includes(field) || (masks.includes(field) && !unmasks.includes(field))) &&
      !field.columns.some(isRenewed),
  );
}

/** Whether a row holds in a field what a new row gets when it is given nothing. */
export function holdsDefault({ link, columns }: Field, row: State): boolean {
  if (link) return ((row[link.name] ?? []) as StoredValue[]).length === 0;
  return columns.every((column) => isDefault(column, row[column.name] ?? null));
}

function isDefault(column: Column, value: StoredValue): boolean {
  const declared: unknown = column.metadata.default ?? null;
  const constant = typeof declared === "function" ? constantOf(String((declared as () => unknown)())) : declared;
  if (value === null || constant === null || constant === undefined) return value === constant;
  if (typeof constant === "boolean") return Number(value) === Number(constant);
  // An empty list, as an array column and a `simple-array` store it.
  if (Array.isArray(constant) && constant.length === 0 && (value === "{}" || value === "")) return true;
  if (Array.isArray(constant) && column.metadata.isArray) return column.storesAlike(column.read(value), constant);
  if (typeof constant === "object") return sameValue(parsed(value), constant);
  if (column.same(value, constant as StoredValue)) return true;
  if (/^n?char(acter)?$/.test(column.type)) return keyText([value]).trimEnd() === constant;
  if (/^(float|real)/.test(column.type)) return Math.fround(Number(value)) === Math.fround(Number(constant));
  // A decimal is stored with all the digits of its scale.
  const isNumeric = typeof constant === "number" || /dec|numeric/.test(column.type);
  return (
    keyText([value]) === keyText([constant as StoredValue]) ||
    (isNumeric && value !== "" && Number(value) === Number(constant))
  );
}

/** The value of a default that is given as SQL; `undefined` unless that is a literal. */
function constantOf(expression: string): unknown {
  if (/^array\[\]/i.test(expression)) return [];
  const [, text, word] =
    /^\(?(?:'((?:[^']|'')*)'|(-?[\d.]+|true|false|null))(?:::[\w [\]]+)?\)?$/i.exec(expression) ?? [];
  return text?.replaceAll("''", "'") ?? (word && parsed(word.toLowerCase()));
}

function parsed(value: StoredValue): unknown {
  try {
    return JSON.parse(value as string);
  } catch {
    return undefined;
  }
}
