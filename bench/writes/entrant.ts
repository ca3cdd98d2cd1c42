// One contender in its database. The host loads this file anew for each, with TypeORM and the plugin.
import { createRequire } from "node:module";
import { DataSource, type DataSourceOptions } from "typeorm";
import type * as Plugin from "../../src";
import { timed } from "../measures";
import { Article, FlatArticle, newRow, NineColumns, Notice, type Shape, Tag } from "./article";
import type { Contender } from "./contenders";
import { type Route, takeRoute } from "./route";
import { type Bench, SEEDED, WORKS } from "./works";

export interface Setup {
  contender: Contender;
  options: DataSourceOptions;
  /** The package that keeps its history. */
  library?: string;
}

export interface Sample {
  milliseconds: number;
  /** Zero on the direct route, which does not count them. */
  roundTrips: number;
}

export interface Entrant {
  /** One round of a work. It fails if a write was not recorded. */
  run(work: string, times?: number): Promise<Sample>;
  reconnect(route: Route): Promise<void>;
  bytesPerVersion(): Promise<number | undefined>;
  close(): Promise<void>;
}

/** How a contender keeps history. */
interface Recorder {
  connect(options: DataSourceOptions): Promise<DataSource>;
  install?(dataSource: DataSource): Promise<unknown>;
  asActor?: Bench["asActor"];
  /** The tables of its versions, their column that counts upwards, and which of their rows are versions. */
  history?: { tables: string[]; id: string; where?: string };
}

const load = createRequire(__filename);
const entities = [Article, FlatArticle, Notice, Tag];

function peerRecorder(library: string): Recorder {
  const { AuditingEntity, AuditingSubscriber } = load(library);
  @AuditingEntity(Article, { name: "article_audit" })
  class ArticleAudit extends NineColumns {}
  @AuditingEntity(FlatArticle, { name: "flat_audit" })
  class FlatAudit extends NineColumns {}
  const audited = { entities: [...entities, ArticleAudit, FlatAudit], subscribers: [AuditingSubscriber] };
  return {
    connect: (options) => new DataSource({ ...options, ...audited }).initialize(),
    history: { tables: ["article_audit", "flat_audit"], id: "_seq" },
  };
}

function pluginRecorder(contender: Contender, library: string): Recorder {
  const { VersionRepository, withVersionContext, withVersioning }: typeof Plugin = load(library);
  const triggers = contender === "triggers" || contender === "otherTriggers";
  const versioning: Plugin.VersioningOptions = {
    entities: [Article, FlatArticle],
    ...(triggers && { capture: "triggers" }),
    ...(contender === "unprepared" && { preparedStatements: false }),
    ...(contender === "listening" && { keep: { count: 5 } }),
  };
  return {
    async connect(options) {
      const dataSource = await new DataSource(withVersioning({ ...options, entities }, versioning)).initialize();
      if (contender === "listening") {
        new VersionRepository(dataSource).on("created", () => undefined);
        dataSource.subscribers.push({ afterLoad: () => undefined });
      }
      return dataSource;
    },
    install: async (dataSource) => triggers && new VersionRepository(dataSource).installTriggers(),
    asActor: (work) => withVersionContext({ actor: { type: "user", id: 7 } }, work),
    history: { tables: ["entity_version"], id: "id", where: "entity_type LIKE '%article'" },
  };
}

function recorderOf({ contender, library }: Setup): Recorder {
  if (!library) return { connect: (options) => new DataSource({ ...options, entities }).initialize() };
  return contender === "peer" ? peerRecorder(library) : pluginRecorder(contender, library);
}

async function seed(dataSource: DataSource): Promise<Pick<Bench, "rows" | "tags">> {
  const { manager } = dataSource;
  const tags = await manager.save(manager.create(Tag, [{ name: "a" }, { name: "b" }, { name: "c" }]));
  const rows: Bench["rows"] = new Map();
  for (const shape of [Article, FlatArticle, Notice] as Shape[]) {
    rows.set(
      shape,
      await manager.save(
        Array.from({ length: SEEDED }, () => newRow(shape)),
        { chunk: 500 },
      ),
    );
  }
  const links = rows.get(Article)!.flatMap(({ id }) => tags.map((tag) => ({ articleId: id, tagId: tag.id })));
  for (let start = 0; start < links.length; start += 1500) {
    await manager.insert("article_tags_tag", links.slice(start, start + 1500));
  }
  if (dataSource.options.type === "postgres") await dataSource.query("VACUUM ANALYZE");
  return { rows, tags };
}

export async function enter(setup: Setup): Promise<Entrant> {
  const recorder = recorderOf(setup);
  const { tables = [], id, where = "1 = 1" } = recorder.history ?? {};
  const options = { ...setup.options, poolSize: 16 } as DataSourceOptions;
  let way = await takeRoute(options, "direct");
  const dataSource = await recorder.connect({ ...options, synchronize: true });
  await recorder.install?.(dataSource);
  const bench: Bench = { dataSource, ...(await seed(dataSource)), asActor: recorder.asActor ?? ((work) => work()) };
  // Apart, since after raw SQL the plugin has to ask again which role and search path a connection has.
  const checker = await new DataSource(setup.options).initialize();
  const one = async (query: string) => Number(Object.values((await checker.query(query))[0])[0]);

  async function run(name: string, times = WORKS[name].times): Promise<Sample> {
    const work = WORKS[name];
    const runs = Array.from({ length: times }, () => work.prepare(bench));
    const counts: string[] = [];
    for (const table of tables) {
      counts.push(
        `(SELECT count(*) FROM ${table} WHERE ${where} AND ${id} > ${await one(`SELECT max(${id}) FROM ${table}`)})`,
      );
    }
    way.takeCount();
    const time = await timed(async () => {
      for (const each of runs) await each();
    });
    const sample = { milliseconds: time / times, roundTrips: way.takeCount() / times };
    const expected = work.versions * times;
    const recorded = counts.length > 0 ? await one(`SELECT ${counts.join(" + ")}`) : expected;
    if (recorded !== expected)
      throw new Error(`${setup.contender} recorded ${recorded} of ${expected} versions for ${name}.`);
    return sample;
  }
  async function disconnect(): Promise<void> {
    await bench.dataSource.destroy();
    await way.close();
  }
  return {
    run,
    close: () => disconnect().then(() => checker.destroy()),
    async reconnect(route) {
      await disconnect();
      way = await takeRoute(options, route);
      bench.dataSource = await recorder.connect(way.options);
    },
    async bytesPerVersion() {
      if (tables.length === 0 || options.type !== "postgres") return undefined;
      return one(`SELECT pg_total_relation_size('${tables[0]}') / count(*) FROM ${tables[0]}`);
    },
  };
}
