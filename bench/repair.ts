import { equal, ok } from "node:assert/strict";
import { EntitySchema } from "typeorm";
import { VersionRepository } from "../src";
import type { DatabaseKind } from "../test/support/database-kinds";
import { inBenchDatabase, multiplyRow } from "./databases";
import { watchHeap } from "./measures";

const Note = new EntitySchema({
  name: "note",
  columns: { id: { type: Number, primary: true }, body: { type: "text" } },
});

/** The time and the memory of backfill(), verify() and replay() on one large table. */
export function measureRepair(kind: DatabaseKind, rows = 100_000): Promise<void> {
  return inBenchDatabase(kind, [Note], async (dataSource) => {
    const versions = new VersionRepository(dataSource);
    await dataSource.query(`INSERT INTO note (id, body) VALUES (1, '${"x".repeat(480)}')`);
    await multiplyRow(dataSource, "note", ["body"], rows);
    const of = `of ${rows} rows on ${kind}`;
    await watchHeap(`backfill() ${of}`, async (options) =>
      equal((await versions.backfill(Note, options)).recorded, rows),
    );
    await watchHeap(`verify() ${of}`, async (options) => ok((await versions.verify(Note, options)).ok));
    await dataSource.query("DELETE FROM note");
    await watchHeap(`replay() ${of}`, async (options) => equal((await versions.replay(Note, options)).written, rows));
  });
}
