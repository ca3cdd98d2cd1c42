import { inspect } from "node:util";
import type { State } from "../../entities/state";
import { VersioningError } from "../base/errors";
import { invalidOption } from "../base/options-check";
import { dataSourceOf } from "../base/typeorm/metadata";
import type { Column } from "./column";
import type { Field } from "./field";
import type { Model } from "./model";
import { keyText, type Table } from "./table";
import type { VersioningOptions } from "./versioning-options";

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

/** A tenant as a caller names it: by the value that its rows hold. */
export type TenantId = string | number | bigint;

/** A caller's tenant as the version table holds it. Nothing that is missing may pass for all tenants. */
export function givenTenant(tables: readonly Table[], id: unknown): string {
  const isText = typeof id === "string" && id !== "" && !id.includes("\0");
  if (!isText && typeof id !== "bigint" && !Number.isSafeInteger(id)) {
    throw new VersioningError(
      "INVALID_ARGUMENT",
      `A tenant is named by its key, a text or a whole number, and this is ${inspect(id, { depth: -1 })}.`,
    );
  }
  const text = String(id);
  // A column of that type stores any spelling in lower case.
  const isUuid = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text);
  return isUuid && tables.some(({ tenant }) => tenant?.type === "uuid") ? text.toLowerCase() : text;
}

export function checkUsesTenants({ tenant }: VersioningOptions): void {
  if (tenant !== undefined) return;
  throw new VersioningError("NOT_SET_UP", `This history has no tenants. Give withVersioning() the option "tenant".`);
}

/** The error of a tenant's call that reaches beyond it. `action` completes "Tenant 42 cannot …". */
export function otherTenant(tenant: string, action: string): VersioningError {
  return new VersioningError(
    "OTHER_TENANT",
    `Tenant ${tenant} cannot ${action}. Nothing was written. Use a repository without forTenant() for that.`,
  );
}

/** Refuses a tenant's call on rows, or on history, of which nothing tells whose they are. */
export function checkHasTenants(tenant: string | undefined, table: Table, verb: string): void {
  if (tenant === undefined || table.tenant) return;
  throw otherTenant(tenant, `${verb} ${table.entityName}, which belongs to no tenant`);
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
