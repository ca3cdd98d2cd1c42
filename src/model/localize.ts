import type { State } from "../../entities/state";
import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { join, raw, sql } from "../base/sql/sql";
import type { Table } from "./table";

export function needsLocalizing(table: Table): boolean {
  return table.columns.some(({ codec }) => codec.localize !== undefined);
}

/** Copies of rows for decoding, in which values whose text depends on the connection have that connection's text. */
export async function localize(db: Connection, table: Table, rows: readonly State[]): Promise<State[]> {
  const copies = rows.map((row) => ({ ...row }));
  const cells = table.columns.flatMap((column) =>
    copies.flatMap((row) => {
      const { name, codec } = column;
      // A value from before the column had this type would fail its cast.
      const value = (codec.localize && column.fit(row[name] ?? null)) ?? null;
      return value !== null && codec.localize ? [{ row, name, text: codec.localize(value) }] : [];
    }),
  );
  for (const page of pagesOf(cells)) {
    const list = join(page.map(({ text }, index) => sql`${text} AS ${raw(`c${index}`)}`));
    const [texts] = await db.rows<Record<string, string>>(sql`SELECT ${list}`);
    page.forEach(({ row, name }, index) => (row[name] = texts[`c${index}`]));
  }
  return copies;
}
