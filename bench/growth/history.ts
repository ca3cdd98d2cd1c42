import { DataSource, EntitySchema, type Logger } from "typeorm";
import { VersionRepository, withVersioning } from "../../src";
import { benchDatabase } from "../bench-database";

export const Item = new EntitySchema<{ id: number; title: string; score: number }>({
  name: "item",
  columns: { id: { type: Number, primary: true }, title: { type: String }, score: { type: Number } },
});

export const ACTORS = 100;
const START = Date.UTC(2020, 0, 1);

/** The time of each record's version `number`. */
export function timeOf(number: number): Date {
  return new Date(START + number * 1000);
}

export interface History {
  dataSource: DataSource;
  versions: VersionRepository;
  /** The records to probe are 1 to `records`, and each has `length` versions. */
  records: number;
  length: number;
  /** The statements that have been sent since this was last emptied. */
  sent: [string, unknown[] | undefined][];
  drop(): Promise<void>;
}

/** Writes a history by SQL, in the order of time, so that the versions of a record lie apart as they do in life. */
export async function makeHistory(records: number, length: number): Promise<History> {
  const database = await benchDatabase("postgres");
  const sent: History["sent"] = [];
  const logQuery: Logger["logQuery"] = (text, values) => void sent.push([text, values as unknown[]]);
  const options = withVersioning({ ...database.options, entities: [Item], synchronize: true }, { entities: "all" });
  const dataSource = await new DataSource(options).initialize();
  dataSource.logger.logQuery = logQuery;

  const indexes: { name: string; sql: string }[] = await dataSource.query(
    "SELECT indexname AS name, indexdef AS sql FROM pg_indexes WHERE indexname LIKE 'entity_version_%'",
  );
  for (const { name } of indexes) await dataSource.query(`DROP INDEX ${name}`);
  const state = "jsonb_build_object('id', id, 'title', 'Title ' || number, 'score', number)";
  await dataSource.query(
    `INSERT INTO entity_version (entity_type, entity_id, version, event, state, previous, changeset_id, actor_id, created_at)
     SELECT 'item', id, number, CASE number WHEN 1 THEN 'create' ELSE 'update' END, ${state},
       CASE WHEN number > 1 THEN jsonb_build_object('title', 'Title ' || number - 1, 'score', number - 1) END,
       lpad(to_hex(n), 32, '0')::uuid, (id + number) % ${ACTORS}, $1::timestamptz + number * interval '1 second'
     FROM (SELECT n, n % $2 + 1 AS id, n / $2 + 1 AS number FROM (SELECT generate_series(0, $2::int * $3 - 1) AS n) s) s`,
    [timeOf(0), records, length],
  );
  await dataSource.query(
    `INSERT INTO item SELECT id, 'Title ${length}', ${length} FROM generate_series(1, ${records}) id`,
  );
  for (const { sql } of indexes) await dataSource.query(sql);
  await dataSource.query("VACUUM ANALYZE");
  const drop = () => dataSource.destroy().then(() => database.drop());
  return { dataSource, versions: new VersionRepository(dataSource), records, length, sent, drop };
}
