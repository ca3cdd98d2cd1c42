import { AbstractLogger, type DataSource } from "typeorm";

/** How the database runs a statement, and whether that reads through the versions of other records. */
export interface Plan {
  statement: string;
  text: string;
  scans: boolean;
}

/** More rows than this, read in one step, are a scan. */
const MANY = 2000;

class Recorder extends AbstractLogger {
  readonly statements = new Map<string, unknown[] | undefined>();

  override logQuery(query: string, parameters?: unknown[]): void {
    if (/^\s*(SELECT|WITH)\b[^]*(FROM|JOIN) [`"]entity_version/.test(query)) this.statements.set(query, parameters);
  }

  protected writeLog(): void {}
}

/** The plans of the statements with which `work` reads the version table. */
export async function plansOf(dataSource: DataSource, work: () => Promise<unknown>): Promise<Plan[]> {
  const { logger } = dataSource;
  const recorder = new Recorder();
  dataSource.logger = recorder;
  await work().finally(() => (dataSource.logger = logger));
  const { type } = dataSource.options;
  const explain = type === "postgres" ? onPostgres : /sqlite/.test(type) ? onSqlite : onMysql;
  const plans: Plan[] = [];
  for (const [statement, parameters] of recorder.statements) {
    const query = <Row>(prefix: string) => dataSource.query<Row[]>(`${prefix} ${statement}`, parameters);
    plans.push({ statement, ...(await explain(query, statement)) });
  }
  return plans;
}

type Query = <Row>(prefix: string) => Promise<Row[]>;

async function onPostgres(query: Query) {
  const lines = (await query<{ "QUERY PLAN": string }>("EXPLAIN (ANALYZE, TIMING OFF)")).map(
    (row) => row["QUERY PLAN"],
  );
  const text = lines.join("\n");
  const counts = [...text.matchAll(/(?:actual rows=|Rows Removed by [\w ]+: )(\d+)/g)].map(([, count]) =>
    Number(count),
  );
  return { text, scans: /Seq Scan on entity_version.*actual/.test(text) || counts.some((count) => count > MANY) };
}

async function onSqlite(query: Query, statement: string) {
  const text = (await query<{ detail: string }>("EXPLAIN QUERY PLAN")).map(({ detail }) => detail).join("\n");
  const aliases = [...statement.matchAll(/entity_version[`"] "?(\w+)/g)].map(([, alias]) => alias);
  const wholeTable = new RegExp(`^SCAN (${["entity_version", ...aliases].join("|")})\\b`, "m");
  return { text, scans: wholeTable.test(text) || /\((entity_type=\?|rowid[<>]\?)\)/.test(text) };
}

async function onMysql(query: Query) {
  const rows = await query<Record<"table" | "type" | "key" | "rows", string | null>>("EXPLAIN");
  const read = rows.filter(({ table }) => table && !table.startsWith("<"));
  return {
    text: read.map((row) => `${row.table}: ${row.type} on ${row.key}, ${row.rows} rows`).join("\n"),
    scans: read.some(({ type, rows: count }) => Number(count) > MANY || type === "index"),
  };
}
