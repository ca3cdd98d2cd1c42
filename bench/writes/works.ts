import { Between, type DataSource } from "typeorm";
import { Article, newArticle, Notice } from "./article";

export const SEEDED = 2000;

export interface Bench {
  dataSource: DataSource;
  /** The seeded articles, loaded. */
  articles: Article[];
  notices: Notice[];
  asActor<T>(work: () => T): T;
}

export interface Work {
  /** How many times one round runs it. */
  times: number;
  /** How many times the usual number of rounds it gets. */
  rounds?: number;
  /** Seconds for each contender, in place of one. V8 goes on optimizing for some thousands of runs. */
  warmUp?: number;
  /** How many versions each run must leave. */
  versions: number;
  /** Whether typeorm-auditing can record it. */
  peer: boolean;
  /** Prepares one run, off the clock, and returns it. */
  prepare(bench: Bench): () => Promise<unknown>;
}

let turn = 0;
const next = <T extends Notice>(rows: T[]): T => rows[++turn % rows.length];
const edited = <T extends Notice>(row: T): T => Object.assign(row, { title: `Edit ${++turn}` });
const asActor = (work: Work): Work => ({
  ...work,
  warmUp: 1,
  prepare(bench) {
    const run = work.prepare(bench);
    return () => bench.asActor(run);
  },
});

const saveNew: Work = {
  times: 50,
  rounds: 3,
  warmUp: 4,
  versions: 1,
  peer: true,
  prepare({ dataSource }) {
    const article = newArticle();
    return () => dataSource.manager.save(article);
  },
};

const saveChanged: Work = {
  times: 50,
  rounds: 3,
  warmUp: 4,
  versions: 1,
  peer: true,
  prepare:
    ({ dataSource, articles }) =>
    () =>
      dataSource.manager.save(edited(next(articles))),
};

const updateOne: Work = {
  times: 100,
  rounds: 3,
  warmUp: 3,
  versions: 1,
  peer: false,
  prepare:
    ({ dataSource, articles }) =>
    () =>
      dataSource.manager.update(Article, next(articles).id, { title: `Edit ${++turn}` }),
};

const findOne: Work = {
  times: 100,
  rounds: 12,
  versions: 0,
  peer: true,
  prepare:
    ({ dataSource, articles }) =>
    () =>
      dataSource.manager.findOneBy(Article, { id: next(articles).id }),
};

export const WORKS: Record<string, Work> = {
  "save() of one new entity": saveNew,
  "save() of one changed entity": saveChanged,
  "save() of 1,000 new entities": {
    times: 1,
    versions: 1000,
    peer: true,
    prepare({ dataSource }) {
      const articles = Array.from({ length: 1000 }, newArticle);
      // SQLite's limit on the depth of an expression keeps TypeORM from reloading so many at once.
      return () =>
        dataSource.manager.save(articles, { chunk: /sqlite/.test(dataSource.options.type) ? 500 : undefined });
    },
  },
  "update(id, …)": updateOne,
  "update() of 1,000 rows": {
    times: 2,
    versions: 1000,
    peer: false,
    prepare:
      ({ dataSource }) =>
      () =>
        dataSource.manager.update(Article, { id: Between(1001, 2000) }, { title: `Edit ${++turn}` }),
  },
  "save() of 1,000 changed entities": {
    times: 1,
    versions: 1000,
    peer: true,
    prepare:
      ({ dataSource, articles }) =>
      () =>
        dataSource.manager.save(articles.slice(0, 1000).map(edited)),
  },
  "16 writers, save() of one changed entity": {
    times: 1,
    versions: 16 * 8,
    peer: true,
    prepare:
      ({ dataSource, articles }) =>
      () =>
        Promise.all(
          articles.slice(0, 16).map(async (article) => {
            for (let edits = 0; edits < 8; edits++) await dataSource.manager.save(edited(article));
          }),
        ),
  },
  "Unversioned entity: save() of a changed one": {
    times: 30,
    rounds: 8,
    versions: 0,
    peer: true,
    prepare:
      ({ dataSource, notices }) =>
      () =>
        dataSource.manager.save(edited(next(notices))),
  },
  "findOneBy()": findOne,
  "With an actor: save() of one new entity": asActor(saveNew),
  "With an actor: save() of one changed entity": asActor(saveChanged),
  "With an actor: update(id, …)": asActor(updateOne),
  "With an actor: findOneBy()": asActor(findOne),
};
