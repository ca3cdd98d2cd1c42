import type { ObjectLiteral } from "typeorm";
import type { State } from "../../entities/state";
import { invalidOption } from "../base/options-check";
import { type Field, pickFields } from "./field";
import { chooseFields } from "./field-choice";
import { fieldValue, toEntity } from "./hydrate";
import type { Model } from "./model";
import type { Table } from "./table";

/** Where a title is looked for without the option, in this order, whatever the letter case or underscores. */
const USUAL_NAMES = [
  // The title of a person is that of a job, so names come first.
  ...["displayname", "fullname", "name", "firstname lastname", "givenname familyname", "title"],
  ...["subject", "headline", "label", "username", "login", "email", "filename", "number", "code", "sku", "slug"],
].map((names) => names.split(" "));

/** How the records of one table are titled. */
export interface TitleRule {
  /** The fields that it may read. None of them is hidden. */
  fields: Field[];
  /** `undefined` if the state does not tell, as after a redaction. */
  of(state: State): string | undefined;
}

export function titleRule(table: Table, allFields: Field[]): TitleRule {
  const { model } = table;
  const title = model?.options.title;
  if (model && typeof title === "function") {
    return { fields: model.fields, of: (state) => computedTitle(model, title, state) };
  }
  // Of an entity that is not versioned, those that history would hold.
  const shown = model?.fields ?? chooseFields(table, allFields, table.primary, { except: table.except });
  const choices =
    typeof title === "string"
      ? [shown.filter(({ path }) => path === title)]
      : usualFields(table, shown.filter(isPlainValue));
  return {
    fields: choices.flat(),
    of(state) {
      for (const fields of choices) {
        const values = fields.map((field) => fieldValue(field, state));
        // Where a name was redacted, an e-mail address must not take its place.
        if (values.includes(undefined)) return undefined;
        const text = values.flatMap((value) => asText(value) ?? []).join(" ");
        if (text) return text;
      }
      return undefined;
    },
  };
}

/** Checks the options `title` and `captions` against an entity's fields. */
export function checkWording({ options: { title, captions = {} }, allFields, entityName, metadata }: Model): void {
  if (typeof title === "string") {
    const [field] = pickFields(allFields, [title], entityName, "title");
    if (field.path !== title || field.relation) {
      throw invalidOption(entityName, `"title" must name a column, and "${title}" is a relation or an embedded`);
    }
  } else if (title !== undefined && typeof title !== "function") {
    throw invalidOption(entityName, `"title" must be the name of a field, or a function`);
  }
  const isText = (caption: unknown): boolean => caption === undefined || typeof caption === "string";
  if (typeof captions !== "object" || !captions || Array.isArray(captions) || !Object.values(captions).every(isText)) {
    throw invalidOption(entityName, `"captions" must be an object of texts by field`);
  }
  const ofFields = Object.keys(captions).filter((path) => !metadata.findRelationWithPropertyPath(path));
  pickFields(allFields, ofFields, entityName, "captions");
}

function isPlainValue({ kind, columns }: Field): boolean {
  return kind === "value" && columns[0].metadata.isSelect;
}

/** A field that is named for its entity, such as `Company.companyName`, counts as if it were not. */
function usualFields({ entityName }: Table, fields: readonly Field[]): Field[][] {
  const folded = (name: string): string => name.toLowerCase().replaceAll("_", "");
  const named = (name: string): Field[] =>
    fields.filter(({ path }) => [name, folded(entityName) + name].includes(folded(path))).slice(0, 1);
  return USUAL_NAMES.map((names) => names.flatMap(named)).filter(({ length }) => length > 0);
}

/** Old states lack fields and hold values that a function does not expect. Then there is no title, not a wrong one. */
function computedTitle(model: Model, title: (entity: unknown) => unknown, state: State): string | undefined {
  const stored = model.stateOf(state);
  const entity = toEntity(model.table, stored);
  let readMissing = false;
  for (const { keys, names } of model.allFields) {
    if (keys.every((key) => key in stored)) continue;
    for (const path of names) watch(entity, path, () => void (readMissing = true));
  }
  try {
    const text = asText(title(entity));
    return readMissing ? undefined : text;
  } catch {
    return undefined;
  }
}

function watch(entity: ObjectLiteral, path: string, get: () => undefined): void {
  const steps = path.split(".");
  const holder = steps.slice(0, -1).reduce<unknown>((outer, step) => (outer as ObjectLiteral | null)?.[step], entity);
  if (typeof holder === "object" && holder) Reflect.defineProperty(holder, steps.at(-1)!, { get });
}

function asText(value: unknown): string | undefined {
  if (value instanceof Date) return value.toJSON() ?? undefined;
  const isText = typeof value === "string" || typeof value === "number" || typeof value === "bigint";
  return (isText && String(value).trim()) || undefined;
}
