import type { QueryRunner } from "typeorm";
import { VersioningError } from "../../base/errors";
import { editsBetween, plainName } from "../../base/spelling";
import type { Catalog } from "../../model/catalog";
import type { StoredType } from "../../store/stored-types";
import { joinName, splitName, TableNames } from "../../store/table-names";

/** What the names that a migration gives stand for in the stored history. */
export interface HistoryNames {
  from: string[];
  to: string | undefined;
}

interface Surroundings {
  runner: QueryRunner;
  catalog: Catalog;
  configured: Catalog;
  stored: readonly StoredType[];
  /** The DataSource's option. */
  schema: string | undefined;
}

/** A migration names tables as its SQL does, where a name without a schema is in the DataSource's. */
export async function historyNames(
  surroundings: Surroundings,
  name: string,
  renameTo: string | undefined,
): Promise<HistoryNames> {
  const { catalog, configured, stored, schema } = surroundings;
  const names = new TableNames(surroundings.runner);
  const isBare = (each: string): boolean => splitName(each).schema === undefined;
  const pathOf = (each: string): string => (isBare(each) ? joinName({ schema, tableName: each }) : each);
  const isDeclared = (each: string): boolean => configured.modelOfType(each)?.options.name !== undefined;
  const isStored = stored.some(({ entityType }) => entityType === name);

  const found = new Set<string>();
  const onlyRespells = renameTo !== undefined && splitName(renameTo).tableName === splitName(name).tableName;
  if (isStored && (!isBare(name) || isDeclared(name) || onlyRespells)) found.add(name);
  else if (!isDeclared(name)) {
    for (const each of stored) {
      if (!isDeclared(each.entityType) && (await names.isOf(each, pathOf(name)))) found.add(each.entityType);
    }
    // Unless a table of another schema has this very name, as another tenant's may.
    if (isStored && found.size === 0 && !(await names.exists(name))) found.add(name);
  }
  if (found.size === 0) await checkHasNoHistory(surroundings, names, name, renameTo, pathOf);

  // Without history of their own, a table's rows may still be actors.
  const formerSchema = splitName(catalog.tables.find((t) => t.metadata.schema === schema)?.pathInHistory ?? "").schema;
  const asActor = isBare(name) ? [pathOf(name), joinName({ schema: formerSchema, tableName: name })] : [name];
  if (onlyRespells) asActor.push(name);
  const from = found.size > 0 ? [...found] : [...new Set(asActor)];
  if (renameTo === undefined || onlyRespells || !isBare(renameTo) || isDeclared(renameTo))
    return { from, to: renameTo };
  const beside = joinName({ schema: splitName(from[0]).schema, tableName: renameTo });
  return { from, to: catalog.tableAt(pathOf(renameTo))?.pathInHistory ?? (isBare(name) ? beside : renameTo) };
}

/** A real table may have no versions yet, as on a new database. Any other name without history is a mistake. */
async function checkHasNoHistory(
  { catalog, stored }: Surroundings,
  names: TableNames,
  name: string,
  renameTo: string | undefined,
  pathOf: (name: string) => string,
): Promise<void> {
  const types = [...new Set(stored.map(({ entityType }) => entityType))];
  if (types.length === 0 || catalog.modelOfType(name)) return;
  const isReal = async (each: string): Promise<boolean> =>
    Boolean(catalog.modelOfType(each) ?? catalog.tableAt(pathOf(each))) || names.exists(pathOf(each));
  const meant = catalog.models
    .filter(({ entityName, table }) => entityName === name || table === catalog.tableAt(pathOf(name)))
    .map(({ entityType }) => entityType);
  const near = [...new Set([...meant.filter((each) => types.includes(each)), ...nearest(name, types)])];

  if (!meant.some((each) => types.includes(each)) && (await isReal(name))) return;
  // The table may have been renamed a moment ago.
  const isUnclaimed = (each: string): boolean => !catalog.modelOfType(each);
  if (renameTo !== undefined && !near.some(isUnclaimed) && (await isReal(renameTo))) return;

  const list = (all: string[]): string =>
    all
      .slice(0, 10)
      .map((each) => `"${each}"`)
      .join(", ");
  const advice = near.length > 0 ? `Did you mean ${list(near)}?` : `There is history under ${list(types)}.`;
  throw new VersioningError(
    "NOT_VERSIONED",
    `migrateHistory(): there is no history under the name "${name}", so nothing was changed. ${advice}`,
  );
}

/** The names that differ from `name` only in case, punctuation, schema, an ending or a letter or two. */
function nearest(name: string, candidates: readonly string[]): string[] {
  const plain = (each: string): string => plainName(splitName(each).tableName);
  const wanted = plain(name);
  return candidates.filter((each) => {
    const other = plain(each);
    return editsBetween(wanted, other) <= 2 || other.includes(wanted) || wanted.includes(other);
  });
}
