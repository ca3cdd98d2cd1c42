import type { State, StoredValue } from "../../../../entities/state";
import type { Connection } from "../../../base/sql/connection";
import { type CallScope, reading } from "../../../capture/entry/scope";
import type { Column } from "../../../model/column";
import { addLinks, readByKeys } from "../../../store/table-rows";
import { recordsHolding, recordsLinking } from "../../../store/value-lookup";
import { farKeys, isSpelling, type Join, type Keys } from "./joins";

/** The records that a join leads to from some keys, or may once have led to. */
export interface Candidates {
  entityIds: string[];
  /** The rows that it leads to now, by `entityId`. */
  live: Map<string, State>;
  /** The texts of the keys that lead to a state, spelled as the sought keys are. */
  keysTo: (state: State) => string[];
}

export function candidates(scope: CallScope, join: Join, keys: Keys, { past = true } = {}): Promise<Candidates> {
  const { model } = join;
  const values = [...keys.values()];
  return reading(scope, async (db) => {
    const rows = (await liveRows(db, join, values)).filter((row) => model.covers(row));
    const live = new Map(rows.map((row) => [model.idOf(row), row]));
    const entityIds = [...new Set([...live.keys(), ...(past ? await pastIds(db, join, values) : [])])];
    const spellings = otherSpellings(join, keys, rows);
    const keysTo = (state: State): string[] =>
      [...farKeys(join, state).keys()].map((text) => spellings.get(text) ?? text);
    return { entityIds, live, keysTo };
  });
}

async function liveRows(db: Connection, { model, far }: Join, values: StoredValue[][]): Promise<State[]> {
  const { table } = model;
  const columns = table.columns.filter((column) => column.metadata.isSelect || table.tracked.includes(column));
  let [by, keys] = [far.columns, rowsOf(far.columns, values)];
  if (far.link) {
    const { junction, owner, target } = far.link;
    const links = await readByKeys(db, junction, rowsOf(target.columns, values), {
      by: target.columns,
      columns: owner.columns,
    });
    const owners = links.map((row) => owner.columns.map(({ name }) => row[name]));
    [by, keys] = [owner.referenced, rowsOf(owner.referenced, owners)];
  }
  const found = await readByKeys(db, table, keys, { by, columns });
  const rows = [...new Map(found.map((row) => [model.idOf(row), row])).values()];
  await addLinks(db, model.links, rows);
  return rows;
}

async function pastIds(db: Connection, { model, far }: Join, values: StoredValue[][]): Promise<string[]> {
  if (far.link) return recordsLinking(db, model, far.link, values);
  if (!model.key.every((column) => far.columns.includes(column))) return recordsHolding(db, model, far.columns, values);
  return rowsOf(far.columns, values).map((row) => model.table.keyText(row, model.key));
}

/** Under a collation that ignores case, the database finds rows that spell a key differently. */
function otherSpellings(join: Join, keys: Keys, found: readonly State[]): Map<string, string> {
  const spellings = new Map<string, string>();
  for (const own of join.far.link ? [] : found.flatMap((row) => [...farKeys(join, row).keys()])) {
    if (keys.has(own) || spellings.has(own)) continue;
    const sought = [...keys.keys()].find((text) => isSpelling(text, own));
    spellings.set(own, sought ?? own);
  }
  return spellings;
}

function rowsOf(columns: readonly Column[], values: readonly StoredValue[][]): State[] {
  return values.map((parts) => Object.fromEntries(columns.map(({ name }, index) => [name, parts[index]])));
}
