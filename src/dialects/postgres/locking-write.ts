import type { State } from "../../../entities/state";
import { join, NOTHING, raw, Sql, sql } from "../../base/sql/sql";
import type { InlineDialect, LockingWrite, RowsToLock } from "../../model/inline-dialect";
import { wholeShape } from "../../model/shape";
import { writeSql } from "../../model/statement";
import { MAX_STATE_LENGTH, stateTooLarge } from "../../model/version-store";
import { alsoReturning, withoutColumn } from "../shared/returning";
import { columnList } from "../shared/tuples";
import { EXTRA } from "./extra";
import { lockedPlaces, lockingQuery } from "./locking";
import { Pipeline, type Step, stepOf } from "./pipeline";
import { rowState } from "./state-sql";

const SAVEPOINT = "versioning_upsert";

/** Locks rows, reads those that are records, and runs a write, in one round trip. */
export const lockAndWrite: InlineDialect["lockAndWrite"] = async (db, write) => {
  const { statement, locks, target, endsSoon } = write;
  const { kind, table, prefix } = statement;
  const isUpsert = kind === "insert" && target !== undefined;
  const read = locks.filter((rows) => rows.read);
  const steps = [
    ...locks.map((rows, entry) => lockStep(locks, rows, entry, prefix)),
    ...read.map((rows) => readStep(rows, locks.indexOf(rows))),
    ...(isUpsert ? [stepOf(raw(`SAVEPOINT ${SAVEPOINT}`))] : []),
    stepOf(confined(write)),
  ];
  const pipeline = new Pipeline(steps, { main: steps.length - 1 });
  const result = await db.query(pipeline);
  const { answers } = pipeline;
  const lockedAll = locks.every((_, entry) => answers[entry][0] === "f");
  if (!lockedAll && kind !== "insert") return undefined;

  const before = locks.map((rows) =>
    rows.read ? answers[locks.length + read.indexOf(rows)].map((text) => parseState(text!, rows)) : [],
  );
  if (kind !== "insert") return { result, before, keys: [] };
  if (!isUpsert) {
    const links: State[] = [];
    withoutColumn(result, EXTRA, statement, (text) => links.push(JSON.parse(text) as State));
    return { result, before, keys: [], links };
  }

  const written: [key: State, wasThere: boolean][] = [];
  withoutColumn(result, EXTRA, statement, (text) => written.push(JSON.parse(text) as [State, boolean]));
  // A row that another transaction has committed since the lock was overwritten unread, or a row was given another key.
  const expected = new Set(before[target].map((row) => table.keyText(row)));
  const asExpected = written.every(([key, wasThere]) => !wasThere || expected.has(table.keyText(key)));
  if (!asExpected) await db.query(raw(`ROLLBACK TO SAVEPOINT ${SAVEPOINT}`));
  if (!endsSoon) await db.query(raw(`RELEASE SAVEPOINT ${SAVEPOINT}`));
  return asExpected ? { result, before, keys: written.map(([key]) => key) } : undefined;
};

function lockStep(locks: readonly RowsToLock[], rows: RowsToLock, entry: number, prefix = NOTHING): Step {
  const { table, which } = rows;
  // A condition of the caller's is not prepared: its parameters would keep their types when a column is retyped.
  if (which instanceof Sql) return stepOf(sql`${prefix}${lockingQuery(rows, which, entry)}`);
  const where = sql`(${columnList(which.columns)}) IN (
    SELECT ${columnList(which.source)} FROM ${locks[which.entry].table.sql} WHERE ctid = ANY(${raw(lockedPlaces(which.entry))}))`;
  return stepOf(lockingQuery(rows, where, entry), `lock ${table.metadata.tableName}`);
}

/** A statement of its own, whose snapshot has the links that were committed while the lock was awaited. */
function readStep({ table }: RowsToLock, entry: number): Step {
  const text = `SELECT ${rowState(wholeShape(table.model!), "r")}::text FROM ${table.sql.text} r
    WHERE ctid = ANY(${lockedPlaces(entry)})`;
  return { text, values: [], name: `read ${table.metadata.tableName}` };
}

function confined({ statement, locks, target }: LockingWrite): Sql {
  if (target === undefined) {
    const { table } = statement;
    return alsoReturning(statement, sql`${table.stateSql(table.tracked)} AS ${raw(EXTRA)}`);
  }
  if (statement.kind === "insert") {
    const key = `json_build_array(${statement.table.keySql}::json, xmax <> 0)::text`;
    return alsoReturning(statement, raw(`${key} AS ${EXTRA}`));
  }
  // A row that has come to match since is left alone, as if this statement had run a moment earlier.
  const conditions = locks.map((_, entry) =>
    raw(entry === target ? `ctid = ANY(${lockedPlaces(entry)})` : `${lockedPlaces(entry)} IS NOT NULL`),
  );
  return writeSql({ ...statement, where: join(conditions, " AND ") });
}

function parseState(text: string, { table }: RowsToLock): State {
  if (text.length > MAX_STATE_LENGTH) throw stateTooLarge(table.entityName);
  return JSON.parse(text) as State;
}
