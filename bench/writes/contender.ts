// One contender. The host loads this file anew for each, with TypeORM and the plugin.
import { createRequire } from "node:module";
import { DataSource, type DataSourceOptions, type Logger } from "typeorm";
import type * as Plugin from "../../src";
import { timed } from "../measures";
import { Article, newArticle, Notice } from "./article";
import { type Bench, SEEDED, WORKS } from "./works";

/** The control is plain TypeORM once more, so its figures show the noise. */
export type Contender = "plain" | "control" | "peer" | "subscriber" | "unprepared" | "triggers";

export interface Setup {
  contender: Contender;
  options: DataSourceOptions;
  peerPath: string;
}

export interface Sample {
  milliseconds: number;
  statements: number;
}

export interface Entrant {
  /** One round of a work. It fails if a write was not recorded. */
  run(work: string): Promise<Sample>;
  bytesPerVersion(): Promise<number | undefined>;
  close(): Promise<void>;
}

const load = createRequire(__filename);

let statements = 0;
const ignore = () => undefined;
const logger: Logger = {
  logQuery: () => void statements++,
  logQueryError: ignore,
  logQuerySlow: ignore,
  logSchemaBuild: ignore,
  logMigration: ignore,
  log: ignore,
};

async function open({ contender, options, peerPath }: Setup): Promise<Bench & { history?: string }> {
  const plain = {
    ...options,
    entities: [Article, Notice],
    synchronize: true,
    logger,
    poolSize: 16,
  } as DataSourceOptions;
  const bench = { articles: [], notices: [], asActor: <T>(work: () => T) => work() };
  if (contender === "plain" || contender === "control") {
    return { ...bench, dataSource: await new DataSource(plain).initialize() };
  }
  if (contender === "peer") {
    const { AuditingEntity, AuditingSubscriber } = load(peerPath);
    @AuditingEntity(Article, { name: "article_audit" })
    class ArticleAudit extends Article {}
    const audited = { ...plain, entities: [Article, Notice, ArticleAudit], subscribers: [AuditingSubscriber] };
    return { ...bench, dataSource: await new DataSource(audited).initialize(), history: "article_audit" };
  }
  const { VersionRepository, withVersionContext, withVersioning }: typeof Plugin = load("../../src");
  const versioning = contender === "unprepared" ? { preparedStatements: false } : { capture: contender };
  const dataSource = await new DataSource(withVersioning(plain, { entities: [Article], ...versioning })).initialize();
  if (contender === "triggers") await new VersionRepository(dataSource).installTriggers();
  const asActor = <T>(work: () => T) => withVersionContext({ actor: { type: "user", id: 7 } }, work);
  return { ...bench, dataSource, asActor, history: "entity_version" };
}

export async function enter(setup: Setup): Promise<Entrant> {
  const bench = await open(setup);
  const { dataSource, history } = bench;
  const { type } = dataSource.options;
  bench.articles = await dataSource.manager.save(Array.from({ length: SEEDED }, newArticle), { chunk: 500 });
  const notices = Array.from({ length: SEEDED }, () => Object.assign(new Notice(), newArticle()));
  bench.notices = await dataSource.manager.save(notices, { chunk: 500 });
  if (type === "postgres") await dataSource.query("VACUUM ANALYZE");
  const one = async (query: string) => Number(Object.values((await dataSource.query(query))[0])[0]);
  const idColumn = history === "article_audit" ? "_seq" : "id";

  async function run(name: string): Promise<Sample> {
    const work = WORKS[name];
    const runs = Array.from({ length: work.times }, () => work.prepare(bench));
    const last = history && (await one(`SELECT max(${idColumn}) FROM ${history}`));
    statements = 0;
    const time = await timed(async () => {
      for (const each of runs) await each();
    });
    const sample = { milliseconds: time / work.times, statements: statements / work.times };
    const recorded = history && (await one(`SELECT count(*) FROM ${history} WHERE ${idColumn} > ${last}`));
    if (history && recorded !== work.versions * work.times) {
      throw new Error(`${setup.contender} recorded ${recorded} of ${work.versions * work.times} versions for ${name}.`);
    }
    return sample;
  }
  const size = `SELECT pg_total_relation_size('${history}') / count(*) FROM ${history}`;
  return {
    run,
    bytesPerVersion: async () => (history && type === "postgres" ? one(size) : undefined),
    close: () => dataSource.destroy(),
  };
}
