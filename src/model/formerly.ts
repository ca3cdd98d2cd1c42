import type { FormerColumn, VersionedOptions } from "../../decorators/options";
import type { State, StoredValue } from "../../entities/state";
import { VersioningError } from "../base/errors";
import { checkOptionNames, invalidOption } from "../base/options-check";
import { type Field, pickFields } from "./field";
import type { Table } from "./table";

/** What a state holds under `name` belongs under `key` today. */
export interface Formerly {
  key: string;
  name: string;
  convert?: (stored: StoredValue) => StoredValue;
}

/** Reads the option `formerly`. Conversions in place come last, so that they also see the renamed values. */
export function formerlyOf(
  table: Table,
  fields: readonly Field[],
  option: VersionedOptions["formerly"] = {},
): Formerly[] {
  const { entityName } = table;
  if (typeof option !== "object" || !option || Array.isArray(option)) {
    throw invalidOption(entityName, `"formerly" must be an object, such as { headline: "title" }`);
  }
  const all = Object.entries(option).flatMap(([path, entries = []]) => {
    const [field, ...others] = pickFields(fields, [path], entityName, "formerly");
    if (others.length > 0 || field.keys.length > 1) {
      throw invalidOption(entityName, `"formerly" names "${path}", which has several columns. Use migrateHistory()`);
    }
    return [entries]
      .flat()
      .map((entry) => read(entityName, field, typeof entry === "string" ? { column: entry } : entry));
  });

  const renames = all.filter(({ key, name }) => key !== name);
  const taken = new Set(fields.flatMap((field) => field.keys));
  for (const { name } of renames) {
    if (taken.has(name)) {
      const problem = `the former name "${name}" is in use, so old versions cannot be told from new ones`;
      throw invalidOption(entityName, `${problem}. Rename it in the history with migrateHistory()`);
    }
    taken.add(name);
  }
  return [...renames, ...all.filter((each) => !renames.includes(each))];
}

export function upgraded(state: State, { key, name, convert }: Formerly): State {
  if (!Object.hasOwn(state, name)) return state;
  const { [name]: value, ...rest } = state;
  // While a table has both columns, the new one is the one that counts.
  if (Object.hasOwn(rest, key)) return rest;
  return { ...rest, [key]: convert && value !== null ? convert(value) : value };
}

function read(entityName: string, { path, keys: [key], columns: [column] }: Field, entry: FormerColumn): Formerly {
  const call = `${entityName}, "formerly" of ${path}`;
  checkOptionNames(call, entry, ["column", "convert"]);
  const { column: name = key } = entry;
  if (typeof name !== "string" || !name) throw invalidOption(call, `"column" must be a name`);
  if (entry.convert === undefined) return { key, name };
  if (typeof entry.convert !== "function") throw invalidOption(call, `"convert" must be a function`);
  if (!column) throw invalidOption(call, "the keys of a many-to-many are converted with migrateHistory()");

  const convert = (stored: StoredValue): StoredValue => {
    try {
      const value = entry.convert!(stored);
      return value === undefined ? stored : column.encode(value);
    } catch (cause) {
      const message = `${call}: "convert" failed on a stored value (${String(cause)}). Let it accept all that history holds.`;
      throw new VersioningError("SCHEMA_MISMATCH", message, { cause });
    }
  };
  return { key, name, convert };
}
