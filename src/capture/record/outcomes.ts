import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import { addLinks, readByKeys } from "../../store/table-rows";
import type { Touched } from "./touched";

/** A record before and after an operation; `null` where it had no row. */
export interface Outcome {
  entityId: string;
  before: State | null;
  after: State | null;
}

/** Reads what became of the touched records, a page at a time. */
export async function* outcomesOf(db: Connection, touched: Touched): AsyncGenerator<Outcome[]> {
  const { model, noted } = touched;
  const { table, key: by } = model;
  const { currentRead: locking, locksGaps } = table.dialect;
  const statesById = async (rows: State[]): Promise<Map<string, State>> => {
    await addLinks(db, model.links, rows);
    return new Map(rows.filter((row) => model.covers(row)).map((row) => [model.idOf(row), model.stateOf(row)]));
  };

  for await (const page of touched.before()) {
    let present = page;
    if (locksGaps) {
      // A locking read of a deleted row would lock its gap, and a plain read does see the transaction's own deletes.
      const willBeDeleted = page.filter((state) => noted.get(model.idOf(state)));
      present = [
        ...page.filter((state) => !willBeDeleted.includes(state)),
        ...(await readByKeys(db, table, willBeDeleted, { by })),
      ];
    }
    const now = await statesById(await readByKeys(db, table, present, { by, locking }));
    yield page.map((state) => {
      const entityId = model.idOf(state);
      return { entityId, before: model.covers(state) ? state : null, after: now.get(entityId) ?? null };
    });
  }

  for (const page of pagesOf(touched.inserted())) {
    const notNoted = by === table.primary ? page.filter((key) => !noted.has(model.idOf(key))) : page;
    const rows = await readByKeys(db, table, notNoted, { locking });
    const now = await statesById(rows.filter((row) => !noted.has(model.idOf(row))));
    yield [...now].map(([entityId, after]) => ({ entityId, before: null, after }));
  }
}
