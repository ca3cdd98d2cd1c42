import type { State } from "../../entities/state";
import type { Connection } from "../base/sql/connection";
import { pagesBySize, pagesOf, pagesToLoad } from "../base/sql/pages";
import { join, raw, type Sql, sql } from "../base/sql/sql";
import { checkFormat, type VersionStore } from "../model/version-store";
import { versionSizes } from "./sizes";

const ROWS_PER_READ = 100;
/** The matching ids are listed first, many at a time: there may be no index that gives them in order. */
const IDS_PER_READ = 10_000;

/** A row of the version table as it is stored: with `baseVersion`, `state` is a patch. */
export interface StoredVersion {
  entityId: string;
  version: number | null;
  baseVersion: number | null;
  state: State;
  previous: State | null;
}

type Texts = { id: string; state: string; previous: string | null };
type Row = Texts & Omit<StoredVersion, keyof Texts> & { format: number };

/** Gives the rows that match `where` the states that `change` returns for them. Returns how many that altered. */
export async function rewriteVersions(
  db: Connection,
  store: VersionStore,
  where: Sql,
  change: (version: StoredVersion) => Pick<StoredVersion, "state" | "previous">,
): Promise<number> {
  const { dialect } = store;
  const text = (column: string): Sql => raw(`${dialect.asText(`v.${column}`)} AS ${column}`);
  let altered = 0;
  for await (const page of idPages(db, store, where)) {
    const rows = await db.rows<Row>(sql`
      SELECT ${text("id")}, ${text("state")}, ${text("previous")}, v.version, v.format,
        v.entity_id AS ${raw(dialect.quote("entityId"))}, v.base_version AS ${raw(dialect.quote("baseVersion"))}
      FROM ${store.sql} v WHERE (${where}) AND v.id IN (${join(page.map((id) => sql`${id}`))})${raw(dialect.lock("values"))}`);
    const changed = rows.flatMap((row): Texts[] => {
      checkFormat(row.format);
      const stored = { ...row, state: parse(row.state)!, previous: parse(row.previous) };
      const [before, now] = [stored, change(stored)].map(({ state, previous }) => ({
        state: JSON.stringify(state),
        previous: previous && JSON.stringify(previous),
      }));
      return before.state === now.state && before.previous === now.previous ? [] : [{ id: row.id, ...now }];
    });
    for (const part of pagesBySize(changed, (row) => row.state.length + (row.previous?.length ?? 0))) {
      // The ELSE branch gives the parameters the column's type.
      const values = (column: "state" | "previous"): Sql => {
        const cases = part.map((row) => sql`WHEN ${row.id} THEN ${row[column]}`);
        return sql`${raw(column)} = CASE id ${join(cases, " ")} ELSE ${raw(column)} END`;
      };
      const ids = join(part.map(({ id }) => sql`${id}`));
      await db.query(sql`UPDATE ${store.sql} SET ${values("state")}, ${values("previous")} WHERE id IN (${ids})`);
    }
    altered += changed.length;
  }
  return altered;
}

/** A state without some keys. */
export function without(state: State, keys: readonly string[]): State {
  return Object.fromEntries(Object.entries(state).filter(([key]) => !keys.includes(key)));
}

async function* idPages(db: Connection, store: VersionStore, where: Sql): AsyncGenerator<string[]> {
  const { dialect } = store;
  for (let after: string | undefined = "0"; after;) {
    const rows: { id: string }[] = await db.rows(sql`
      SELECT ${raw(dialect.asText("v.id"))} AS id FROM ${store.sql} v WHERE (${where}) AND v.id > ${after}
      ORDER BY v.id LIMIT ${raw(String(IDS_PER_READ))}${raw(dialect.currentRead)}`);
    for (const ids of pagesOf(rows.map(({ id }) => id))) {
      yield* pagesToLoad(ids, await versionSizes(db, store, ids), ROWS_PER_READ);
    }
    after = rows[IDS_PER_READ - 1]?.id;
  }
}

function parse(text: string | null): State | null {
  return text === null ? null : (JSON.parse(text) as State);
}
