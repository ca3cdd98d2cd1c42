import { readFileSync } from "node:fs";
import { type DataSource, EntitySchema } from "typeorm";
import { VersionRepository } from "../src";
import type { DatabaseKind } from "../test/support/database-kinds";
import { inBenchDatabase } from "./databases";

const [RECORDS, VERSIONS] = [20, 100];
// Prose, because PostgreSQL compresses large values: repeated or random text would misstate their size.
const BODY = readFileSync(require.resolve("typescript/LICENSE.txt"), "utf8").repeat(2).slice(0, 10_240);

const Article = new EntitySchema<{ id: number; title: string; score: number; body: string }>({
  name: "article",
  columns: {
    id: { type: Number, primary: true },
    title: { type: String },
    score: { type: Number },
    body: { type: "text" },
  },
});

const EDITS: Record<string, (step: number) => object> = {
  "title and score": (step) => ({ title: `Title number ${step}`, score: step }),
  "a word of the body": (step) => ({ body: `${step} ${BODY}` }),
};

async function tableBytes(kind: DatabaseKind, dataSource: DataSource): Promise<number> {
  if (kind === "mariadb") await dataSource.query("ANALYZE TABLE entity_version");
  const query = {
    postgres: "SELECT pg_total_relation_size('entity_version') AS bytes",
    sqlite: "SELECT SUM(pgsize) AS bytes FROM dbstat WHERE name LIKE 'entity_version%'",
    mariadb: `SELECT data_length + index_length AS bytes FROM information_schema.tables
      WHERE table_schema = DATABASE() AND table_name = 'entity_version'`,
  }[kind];
  return Number((await dataSource.query<{ bytes: string }[]>(query))[0].bytes);
}

function bytesPerVersion(kind: DatabaseKind, storage: "snapshot" | "diff", edit: (step: number) => object) {
  async function measure(dataSource: DataSource): Promise<number> {
    const rows = Array.from({ length: RECORDS }, (_, id) => ({ id, title: "Title", score: 0, body: BODY }));
    await dataSource.manager.insert(Article, rows);
    for (let step = 1; step < VERSIONS; step++) {
      await dataSource.createQueryBuilder().update(Article).set(edit(step)).execute();
    }
    const recorded = await new VersionRepository(dataSource).createQueryBuilder().getCount();
    if (recorded !== RECORDS * VERSIONS) throw new Error(`There are ${recorded} versions.`);
    return Math.round((await tableBytes(kind, dataSource)) / recorded);
  }
  return inBenchDatabase(kind, [Article], measure, { storage });
}

/** The size of the version table, indexes included, with snapshot and with diff storage. */
export async function measureStorage(kind: DatabaseKind): Promise<void> {
  for (const [name, edit] of Object.entries(EDITS)) {
    const [whole, patched] = [await bytesPerVersion(kind, "snapshot", edit), await bytesPerVersion(kind, "diff", edit)];
    const share = ((100 * patched) / whole).toFixed(1);
    console.log(`${kind}, ${name}: ${whole} bytes per version as snapshots, ${patched} as diffs (${share}%)`);
  }
}
