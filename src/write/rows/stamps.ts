import type { State } from "../../../entities/state";
import { sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { Column } from "../../model/column";
import { writeSql } from "../../model/statement";
import type { Table } from "../../model/table";
import { sameStored } from "../../store/patches";
import { readByKeys } from "../../store/table-rows";
import { patchRows, type Updater } from "./write-rows";

/** A locked row in which a call has found conflicts. */
export interface Contest {
  live: State;
  /** The call's values for the columns in conflict. */
  contested: State;
  /** What else it would write. */
  agreed: State;
}

/**
 * For each row, the names of the contested columns that the database fills in by itself on an update, as a trigger does
 * a `last_update`. Their values are nobody's edit, and no call could set them, so they are no conflict.
 */
export async function stampedColumns(
  work: WriteScope,
  table: Table,
  contests: readonly Contest[],
): Promise<Set<string>[]> {
  const isDeclared = ({ isComputed, metadata }: Column): boolean => isComputed || Boolean(metadata.onUpdate);
  const constrained = [...table.uniqueKeys.flat(), ...table.foreignKeys.flatMap((key) => key.columns)];
  const free = table.columns.filter((column) => !isDeclared(column) && !table.primary.includes(column));
  const stamped = contests.map(({ contested }) => new Set(namesIn(contested, table.columns.filter(isDeclared))));
  const open = contests.filter(({ contested }) => namesIn(contested, free).length > 0);
  if (open.length === 0 || !(await table.dialect.inspector.hasUpdateTriggers(work.db, table))) return stamped;

  // No catalog tells what a trigger does, so the update is tried: once with these values, and once leaving them be.
  const unconstrained = free.filter((column) => !constrained.includes(column));
  const attempt = (valuesOf: (contest: Contest) => State): Promise<Map<string, State>> =>
    tryPatches(
      work,
      table,
      open.map((each) => [
        each.live,
        {
          ...pick(each.agreed, namesIn(each.agreed, unconstrained)),
          ...pick(valuesOf(each), namesIn(each.contested, free)),
        },
      ]),
    );
  const [whenSet, whenLeft] = [await attempt(({ contested }) => contested), await attempt(({ live }) => live)];

  contests.forEach(({ live, contested }, index) => {
    const [set, left] = [whenSet.get(table.keyText(live)), whenLeft.get(table.keyText(live))];
    for (const { name, type } of free.filter((column) => column.name in contested)) {
      const moves = left && !sameStored(left[name], live[name]);
      // A clock that counts whole seconds may not have moved. Any other value may be a trigger's tidying of ours.
      const isOverruled =
        set && !sameStored(set[name], contested[name]) && (sameStored(set[name], live[name]) || /time/.test(type));
      if (moves || isOverruled) stamped[index].add(name);
    }
  });
  return stamped;
}

/** The rows as these patches would leave them, by primary key; none if the database refuses. Nothing stays written. */
async function tryPatches(
  { operation }: WriteScope,
  table: Table,
  patches: [State, State][],
): Promise<Map<string, State>> {
  // Past capture, which must not remember any of this.
  const { db } = operation.session;
  const updater: Updater = { run: (statement) => db.query(writeSql(statement)) };
  const columns = table.columns.filter(
    (column) => table.primary.includes(column) || patches.some(([, values]) => column.name in values),
  );
  await db.query(sql`SAVEPOINT versioning_trial`);
  let rows: State[] = [];
  try {
    await patchRows(updater, table, patches);
    rows = await readByKeys(
      db,
      table,
      patches.map(([live]) => live),
      { columns, locking: table.dialect.currentRead },
    );
  } catch (error) {
    // That may have ended the whole transaction, and its savepoints with it.
    if (table.dialect.failureOf(error) === "deadlock") throw error;
  }
  await db.query(sql`ROLLBACK TO SAVEPOINT versioning_trial`);
  await db.query(sql`RELEASE SAVEPOINT versioning_trial`);
  return new Map(rows.map((row) => [table.keyText(row), row]));
}

function namesIn(values: State, columns: readonly Column[]): string[] {
  return columns.map(({ name }) => name).filter((name) => name in values);
}

function pick(row: State, names: readonly string[]): State {
  return Object.fromEntries(names.map((name) => [name, row[name]]));
}
