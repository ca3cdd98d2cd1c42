import { PAGE_SIZE } from "../../base/sql/pages";
import { ALL_ROWS, sql } from "../../base/sql/sql";
import { matchIncoming } from "../../dialects/shared/incoming";
import { columnList } from "../../dialects/shared/tuples";
import type { RowsToLock } from "../../model/inline-dialect";
import { rowCount, type Statement } from "../../model/statement";
import type { ForeignKey, Table } from "../../model/table";
import { type Effect, nextSteps, rulesFor } from "./cascade-walker";

/** Beyond this, following only the cascades that have rows is quicker. */
const MOST_ENTRIES = 24;

/** All rows that a statement can change, as far as the schema tells without reading any. */
export interface LockPlan {
  locks: (RowsToLock & { deleted?: boolean })[];
  target?: number;
}

/** `undefined` for a statement whose rows must be found step by step, and for an insert that overwrites nothing. */
export function lockPlanOf(statement: Statement): LockPlan | undefined {
  if (statement.limit || statement.order || /\bWITH\b/.test(statement.prefix?.text ?? "")) return undefined;
  if (statement.kind !== "insert") return planChange(statement);
  if (rowCount(statement) === 0 || rowCount(statement) > PAGE_SIZE) return undefined;
  return statement.table.link ? planLinks(statement) : planUpsert(statement);
}

function planChange({ kind, table, assigned, where = ALL_ROWS }: Statement): LockPlan | undefined {
  const { model, link } = table;
  const effect: Effect = kind === "delete" ? "delete" : (column) => Boolean(assigned?.(column));
  const cascades = rulesFor(table, effect).length > 0;
  if (!model && !link && !cascades) return undefined;
  if (effect !== "delete" && (link || cascades || [...table.primary, ...model!.key].some(effect))) return undefined;

  const locks: LockPlan["locks"] = [];
  if (link) {
    // Owners are locked before their links, which is the order that `save()` takes.
    const { parent, columns, referenced } = link.owner;
    const which = sql`(${columnList(referenced)}) IN (SELECT ${columnList(columns)} FROM ${table.sql} WHERE ${where})`;
    locks.push({ table: parent, lock: "values", which, most: PAGE_SIZE, read: false });
  }
  const add = (rows: Pick<RowsToLock, "table" | "lock" | "which">, passed: Effect, path: ForeignKey[]): void => {
    const entry = locks.length;
    // Where rows may refer to each other, the plan holds only if the chain ends here.
    const isCircle = path.indexOf(path.at(-1)!) < path.length - 1;
    const read = !isCircle && rows.table.model !== undefined;
    locks.push({ ...rows, most: isCircle ? 0 : PAGE_SIZE, read, deleted: passed === "delete" });
    if (isCircle || locks.length > MOST_ENTRIES) return;

    if (rows.table.link) {
      const { parent, columns, referenced } = rows.table.link.owner;
      const which = { entry, columns: referenced, source: columns };
      locks.push({ table: parent, lock: "values", which, most: PAGE_SIZE, read: true });
    }
    for (const [key, next] of nextSteps(rows.table, passed)) {
      const which = { entry, columns: key.columns, source: key.referenced };
      add({ table: key.child, lock: lockFor(key.child, next), which }, next, [...path, key]);
    }
  };
  const target = locks.length;
  add({ table, lock: effect === "delete" ? "keys" : "values", which: where }, effect, []);
  return locks.length > MOST_ENTRIES ? undefined : { locks, target };
}

function lockFor(table: Table, effect: Effect): RowsToLock["lock"] {
  return rulesFor(table, effect).length > 0 ? "keys" : "values";
}

function planLinks(statement: Statement): LockPlan | undefined {
  const { table, conflict } = statement;
  if (table.model || conflict?.overwrite.length) return undefined;
  const { parent, columns, referenced } = table.link!.owner;
  const { conditions, complete } = matchIncoming(table.dialect.among, statement, columns, referenced);
  if (!complete) return undefined;
  return { locks: [{ table: parent, lock: "values", which: conditions[0], most: PAGE_SIZE, read: true }] };
}

function planUpsert(statement: Statement): LockPlan | undefined {
  const { table, conflict } = statement;
  const { model, primary } = table;
  if (!model || !conflict?.target || conflict.overwrite.length === 0) return undefined;
  const { target, overwrite } = conflict;
  // TypeORM also overwrites the conflict's own columns. Whether that has left the primary key alone is checked afterwards.
  const mayChange: Effect = (column) =>
    overwrite.includes(column) && !(target.includes(column) && primary.includes(column));
  if ([...primary, ...model.key].some(mayChange) || rulesFor(table, mayChange).length > 0) return undefined;
  const { conditions, complete } = matchIncoming(table.dialect.among, statement, target);
  if (!complete) return undefined;
  const lock = primary.some((column) => overwrite.includes(column)) ? "keys" : "values";
  return { locks: [{ table, lock, which: conditions[0], most: PAGE_SIZE, read: true }], target: 0 };
}
