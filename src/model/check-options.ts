import type { KeepOptions, VersionedOptions, VersionPolicy } from "../../decorators/options";
import { EntityVersion } from "../../entities/entity-version";
import { checkChoice, checkCount, checkFunctions, checkOptionNames, invalidOption } from "../base/options-check";
import type { VersioningOptions } from "./versioning-options";

export const POLICY_OPTIONS = [
  "auto",
  "autosave",
  "when",
  "storage",
  "keep",
  "labels",
  "capture",
  "beforeVersion",
] as const;
const ENTITY_OPTIONS = [
  "name",
  "only",
  "except",
  "minor",
  "include",
  "key",
  "tenant",
  "onStore",
  "onRestore",
  "formerly",
  "title",
  "captions",
  "indexed",
];
const GLOBAL_OPTIONS = [
  "actor",
  "enabled",
  "entities",
  "exclude",
  "except",
  "allowSecrets",
  "tenant",
  "table",
  "separateTables",
  "installTriggers",
  "appendOnly",
  "preparedStatements",
  "onListenerError",
];
const MILLISECONDS = { s: 1e3, m: 6e4, h: 36e5, d: 864e5, w: 6048e5 };
/** PostgreSQL cuts names at 63 bytes, and those of the indexes are up to 10 longer. */
const TABLE_NAME = /^[^.\0]{1,53}$/;

export function checkVersioningOptions(options: VersioningOptions): void {
  const call = "withVersioning()";
  checkOptionNames(call, options, [...POLICY_OPTIONS, ...GLOBAL_OPTIONS]);
  checkPolicy(call, options);
  checkFunctions(call, { actor: options.actor, onListenerError: options.onListenerError });
  checkChoice(call, "preparedStatements", options.preparedStatements, [true, false, "always"]);
  for (const name of ["enabled", "installTriggers"] as const) checkChoice(call, name, options[name], [true, false]);
  if (options.appendOnly !== undefined) {
    checkOptionNames(`${call}, "appendOnly"`, options.appendOnly, ["maintenanceRole"]);
    const role: unknown = options.appendOnly.maintenanceRole;
    if (typeof role !== "string" || !role) throw invalidOption(call, `"appendOnly" needs a "maintenanceRole"`);
  }
  const { entities = [], exclude = [], table = {}, separateTables = [] } = options;
  const lists = { entities: entities === "all" ? [] : entities, exclude, separateTables };
  for (const [name, list] of Object.entries(lists)) {
    if (!Array.isArray(list)) throw invalidOption(call, `"${name}" must be a list`);
  }
  for (const name of ["except", "allowSecrets"] as const) {
    const fields: unknown = options[name] ?? [];
    if (Array.isArray(fields) && fields.every((field) => typeof field === "string")) continue;
    throw invalidOption(call, `"${name}" must be a list of field names`);
  }

  checkOptionNames(`${call}, "table"`, table, ["name", "schema", "entity", "columns", "partitions", "shards"]);
  if (table.entity !== undefined && !(table.entity.prototype instanceof EntityVersion)) {
    throw invalidOption(call, `"table.entity" must extend EntityVersion`);
  }
  for (const [name, column] of Object.entries(table.columns ?? {})) {
    checkFunctions(call, { [`table.columns.${name}.value`]: Reflect.get(column, "value") ?? null });
  }
  if (options.tenant !== undefined) {
    if (typeof options.tenant !== "string" || !options.tenant) throw invalidOption(call, `"tenant" must name a field`);
    if (Object.entries(table.columns ?? {}).some(([key, { name }]) => key === "tenantKey" || name === "tenant_key")) {
      throw invalidOption(call, `"tenant" adds the column tenant_key as tenantKey. Give your own column another name`);
    }
  }
  for (const separate of separateTables) {
    checkOptionNames(`${call}, "separateTables"`, separate, ["name", "schema", "entities", "entity"]);
    if (!Array.isArray(separate.entities)) throw invalidOption(call, `a separate table needs a list of "entities"`);
    const { entity } = separate;
    if (entity === undefined) continue;
    if (!(entity?.prototype instanceof EntityVersion)) {
      throw invalidOption(call, `the "entity" of a separate table must extend EntityVersion`);
    }
    if ([table, ...separateTables].some((other) => other !== separate && other.entity === entity)) {
      throw invalidOption(call, `${entity.name} is the "entity" of two version tables. Give each a class of its own`);
    }
  }
  for (const name of [table.name ?? "entity_version", ...separateTables.map((each) => each.name)]) {
    if (typeof name !== "string" || !TABLE_NAME.test(name)) {
      throw invalidOption(call, `a version table's "name" must have 1 to 53 characters and no dot`);
    }
  }
}

export function checkEntityOptions(entityName: string, options: VersionedOptions): void {
  checkOptionNames(entityName, options, [...POLICY_OPTIONS, ...ENTITY_OPTIONS]);
  checkPolicy(entityName, options);
  for (const onStore of Object.values(options.onStore ?? {})) checkFunctions(entityName, { onStore });
  for (const onRestore of Object.values(options.onRestore ?? {})) checkFunctions(entityName, { onRestore });
}

/** `keep.age` in milliseconds; `NaN` if it is malformed. */
export function ageInMilliseconds(age: NonNullable<KeepOptions["age"]>): number {
  if (typeof age === "number") return age;
  const [, amount, unit] = /^(\d+(?:\.\d+)?)([smhdw])$/.exec(age) ?? [];
  return Number(amount) * MILLISECONDS[unit as keyof typeof MILLISECONDS];
}

function checkPolicy(call: string, policy: VersionPolicy): void {
  const { auto, keep, labels } = policy;
  if (auto !== undefined && typeof auto !== "boolean") {
    checkOptionNames(`${call}, "auto"`, auto, ["create", "update", "delete"]);
    for (const [name, value] of Object.entries(auto)) checkChoice(call, `auto.${name}`, value, [true, false]);
  }
  if (policy.autosave !== undefined && policy.autosave !== false)
    checkDuration(call, "autosave", policy.autosave, "5m");
  checkChoice(call, "storage", policy.storage, ["snapshot", "diff"]);
  checkChoice(call, "capture", policy.capture, ["subscriber", "triggers"]);
  if (typeof labels !== "function") checkChoice(call, "labels", labels, ["increment", "semantic", false]);
  checkFunctions(call, { when: policy.when });
  for (const beforeVersion of [policy.beforeVersion].flat()) checkFunctions(call, { beforeVersion });
  if (keep === undefined || keep === false) return;
  checkOptionNames(`${call}, "keep"`, keep, ["count", "age", "first", "onWrite"]);
  checkCount(call, "keep.count", keep.count, 1);
  for (const name of ["first", "onWrite"] as const) checkChoice(call, `keep.${name}`, keep[name], [true, false]);
  if (keep.age !== undefined) checkDuration(call, "keep.age", keep.age, "30d");
}

function checkDuration(call: string, name: string, given: NonNullable<KeepOptions["age"]>, example: string): void {
  const duration = ageInMilliseconds(given);
  if (duration > 0 && Number.isFinite(duration)) return;
  throw invalidOption(call, `"${name}" must be a positive number of milliseconds, or a text such as "${example}"`);
}
