import type { State } from "../../entities/state";
import { invalidOption } from "../base/options-check";
import { dataSourceOf } from "../base/typeorm/metadata";
import type { Column } from "./column";
import type { Field } from "./field";
import type { Model } from "./model";
import { keyText, type Table } from "./table";

// A version belongs to the tenant that its state names. The version with which a row goes to another tenant is a
// *handover*: it is the new tenant's, but its `previous` holds values of the old one's.

const KEY_TYPE = /^(n?(var)?char|character( varying)?|(tiny|ci)?text|(tiny|small|medium|big)?int(eger)?|uuid|enum)$/;

/** The column that the option `tenant` names in a table: by a property, a many-to-one, or that relation's join column. */
export function tenantColumn(table: Table, fields: readonly Field[], name: string): Column | undefined {
  const named = fields.filter(({ names }) => names.includes(name));
  const found = named.length > 0 ? named : fields.filter(({ kind, keys }) => kind !== "links" && keys.includes(name));
  if (found.length === 0) return undefined;
  const columns = found.flatMap((field) => field.columns).filter((column) => named.length > 0 || column.name === name);
  const [column] = columns;
  if (columns.length === 1 && !column.metadata.isArray) {
    const isJson = /json/.test(String(column.metadata.type));
    if (!isJson && KEY_TYPE.test(dataSourceOf(table.metadata).driver.normalizeType(column.metadata))) return column;
  }
  throw invalidOption(
    table.entityName,
    `its tenant "${name}" must be a text, integer, UUID or enum column, or a many-to-one with one such join column`,
  );
}

/** The tenant of a row or of a whole state, as the version table holds it; `null` for none. */
export function tenantOf({ table }: Pick<Model, "table">, state: State): string | null {
  const value = table.tenant && state[table.tenant.name];
  return value === undefined || value === null ? null : keyText([value]);
}

/** Whether a version that replaced these values gave its row to another tenant. */
export function isHandover({ table }: Model, previous: State | null): boolean {
  return table.tenant !== undefined && previous?.[table.tenant.name] !== undefined;
}

/** Refuses the options by which a version would miss, or misstate, its tenant. */
export function checkTenantOptions(model: Model): void {
  const { tenant } = model.table;
  if (!tenant) return;
  const isMasked = model
    .pick(Object.keys(model.options.onStore ?? {}), "onStore")
    .some((f) => f.columns.includes(tenant));
  if (!isMasked && !model.minor.has(tenant.name)) return;
  throw invalidOption(model.entityName, `"${isMasked ? "onStore" : "minor"}" cannot name its tenant, "${tenant.name}"`);
}
