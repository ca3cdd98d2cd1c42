import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { PAGE_SIZE, pagesOf } from "../../base/sql/pages";
import type { Head } from "../../model/dialect";
import { readByKeys } from "../../store/table-rows";
import type { Touched } from "./touched";

/** A record before and after an operation; `null` where it had no row. */
export interface Outcome {
  entityId: string;
  before: State | null;
  after: State | null;
}

export interface OutcomePage {
  outcomes: Outcome[];
  /** Of all of them, if they were read in the same round trip. */
  heads?: Map<string, Head>;
}

/** For more records than this, reading the heads of only those that changed is worth a round trip. */
const FEW = 20;

/** Reads what became of the touched records, a page at a time. */
export async function* outcomesOf(db: Connection, touched: Touched): AsyncGenerator<OutcomePage> {
  const { model, noted } = touched;
  const { table, store, entityType } = model;
  const byPrimaryKey = model.key === table.primary;
  const read = async (states: State[], inserted: State[]): Promise<OutcomePage> => {
    const outcomes = (): Promise<Outcome[]> => readOutcomes(db, touched, states, inserted);
    const knowsIds = byPrimaryKey || inserted.length === 0;
    if (!table.dialect.combining || !knowsIds || model.classes || states.length + inserted.length > FEW) {
      return { outcomes: await outcomes() };
    }
    const ids = [...states, ...inserted].map((row) => model.idOf(row));
    const [found, heads] = await db.together(outcomes, () => store.heads(db, entityType, ids, touched.beforeSnapshot));
    return { outcomes: found, heads };
  };

  function* newKeys(): Generator<State> {
    for (const key of touched.inserted()) if (!byPrimaryKey || !noted.has(model.idOf(key))) yield key;
  }
  const insertedPages = pagesOf(newKeys());
  for await (const page of touched.before()) {
    // Keys that are given may have changed by no more than a trailing space, which their history does not tell apart.
    const sharesPage =
      byPrimaryKey &&
      table.primary.every(({ metadata }) => metadata.isGenerated) &&
      noted.size + touched.insertedCount <= PAGE_SIZE;
    yield await read(page, sharesPage ? [...insertedPages].flat() : []);
  }
  for (const page of insertedPages) yield await read([], page);
}

/** `states` are those that were noted, and `inserted` the primary keys of new rows. */
async function readOutcomes(db: Connection, touched: Touched, states: State[], inserted: State[]): Promise<Outcome[]> {
  const { model, noted } = touched;
  const { table, links } = model;
  const { currentRead: locking, locksGaps } = table.dialect;
  const by = states.length > 0 ? model.key : table.primary;
  // A locking read of a deleted row would lock its gap, and a plain read does see the transaction's own deletes.
  const mayBeGone = (state: State): boolean => locksGaps && noted.get(model.idOf(state))!;
  const deleted = states.filter(mayBeGone);
  const present =
    deleted.length === 0
      ? states
      : [...states.filter((state) => !mayBeGone(state)), ...(await readByKeys(db, table, deleted, { by }))];
  const rows = await readByKeys(db, table, [...present, ...inserted], { by, locking, held: true, links });
  const now = new Map(rows.filter((row) => model.covers(row)).map((row) => [model.idOf(row), model.stateOf(row)]));

  const outcomes = states.map((state): Outcome => {
    const entityId = model.idOf(state);
    return { entityId, before: model.covers(state) ? state : null, after: now.get(entityId) ?? null };
  });
  if (inserted.length === 0) return outcomes;
  for (const [entityId, after] of now) if (!noted.has(entityId)) outcomes.push({ entityId, before: null, after });
  return outcomes;
}
