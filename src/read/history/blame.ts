import type { EntityVersion } from "../../../entities/entity-version";
import { checkOptionNames } from "../../base/options-check";
import { sql } from "../../base/sql/sql";
import type { CallScope } from "../../capture/entry/scope";
import type { Field } from "../../model/field";
import { sameField } from "../../model/fitted";
import { fieldValue, isChanged, shownFields } from "../../model/hydrate";
import { holdsAny } from "./field-conditions";
import { iterate } from "./history";
import { readable } from "./loaded-versions";
import type { ResolvedRecord } from "./record";
import { findVersion, needVersion, type VersionSelector } from "./selector";
import { andWhere, fetchVersions, listedQuery } from "./version-query";

/** A field's value, and the version that set it. That version names the actor and the time. */
export interface FieldBlame<T = unknown> {
  /** Decoded as in `changes`. */
  value: unknown;
  /** The version that last set the field. */
  version: EntityVersion<T>;
  /** False if the write that set the value is not in the history. `version` is then the first to hold the value. */
  exact: boolean;
}

/** By property path. A field that the history does not hold is absent. */
export type Blame<T = unknown> = { [K in keyof T]?: FieldBlame<T> } & Record<string, FieldBlame<T>>;

/** The options of `blame()`. */
export interface BlameOptions {
  /** Default: `"latest"`. */
  at?: VersionSelector;
}

export async function blame(scope: CallScope, record: ResolvedRecord, options: BlameOptions = {}): Promise<Blame> {
  checkOptionNames("blame()", options, ["at"]);
  const { at } = options;
  const top = await (at === undefined ? findVersion(scope, record, "latest") : needVersion(scope, record, at));
  if (!top) return {};
  const fields = shownFields(record.model);
  const setters = await lastSetters(scope, record, fields, top);

  const found = new Map<Field, FieldBlame>();
  const unexplained = new Set<Field>();
  for (const field of fields) {
    const setter = setters.get(field);
    const [value, set] = [top, setter].map((version) => version && valueIn(version, field));
    if (setter && set !== undefined && (value === undefined || sameField(field, top.state, setter.state))) {
      found.set(field, { value: set, version: setter, exact: sets(setter, field) });
    } else if (value !== undefined) {
      found.set(field, { value, version: top, exact: sets(top, field) });
      unexplained.add(field);
    }
  }

  // The last recorded change does not explain these values, so only comparing states finds where they began.
  const older = unexplained.size > 0 ? iterate(scope, record, { order: "DESC", to: top.version ?? top.createdAt }) : [];
  for await (const version of older) {
    for (const field of unexplained) {
      const { value } = found.get(field)!;
      if (sameField(field, top.state, version.state)) found.set(field, { value, version, exact: sets(version, field) });
      else unexplained.delete(field);
    }
    if (unexplained.size === 0) break;
  }
  return Object.fromEntries([...found].map(([field, blamed]) => [field.path, blamed]));
}

/** For each field, the newest version up to `top` that changed it or with which the row appeared. */
async function lastSetters(
  scope: CallScope,
  record: ResolvedRecord,
  fields: readonly Field[],
  top: EntityVersion,
): Promise<Map<Field, EntityVersion>> {
  const setters = new Map<Field, EntityVersion>();
  let open = [...fields];
  let version: EntityVersion | undefined = top;
  while (version) {
    // A branch carries on the history that it inherited.
    const appeared = version.previous === null && !["delete", "branch"].includes(version.event);
    for (const field of open) if (appeared || changes(version, field)) setters.set(field, version);
    open = open.filter((field) => !setters.has(field));
    if (open.length === 0) break;

    const query = listedQuery(scope, record).orderBy("v.version", "DESC").limit(1);
    if (version.version !== null) andWhere(query, sql`v.version < ${version.version}`);
    const changed = holdsAny(record.model, "v.previous", open);
    andWhere(query, sql`v.previous IS NULL AND v.event NOT IN ('delete', 'branch') OR ${changed}`);
    [version] = await fetchVersions(scope, query);
  }
  return setters;
}

function changes({ state, previous }: EntityVersion, field: Field): boolean {
  return previous !== null && isChanged(field, state, previous);
}

function sets(version: EntityVersion, field: Field): boolean {
  return version.previous ? changes(version, field) : !["baseline", "snapshot", "delete"].includes(version.event);
}

function valueIn(version: EntityVersion, field: Field): unknown {
  return fieldValue(field, readable(version).state);
}
