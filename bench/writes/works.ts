import { Between, type DataSource } from "typeorm";
import { Article, FlatArticle, newRow, type NineColumns, Notice, type Shape, type Tag } from "./article";

export const SEEDED = 2000;

export interface Bench {
  dataSource: DataSource;
  /** The seeded rows, loaded without their relations. Each article has three tags. */
  rows: Map<Shape, NineColumns[]>;
  tags: Tag[];
  asActor<T>(work: () => T): T;
}

export interface Work {
  /** How many times one round runs it. */
  times: number;
  /** How many times the usual number of rounds it gets. */
  rounds?: number;
  /** How many versions each run must leave. */
  versions: number;
  /** Whether typeorm-auditing can record it. */
  peer: boolean;
  /** Prepares one run, off the clock, and returns it. */
  prepare(bench: Bench): () => Promise<unknown>;
}

let turn = 0;
const next = ({ rows }: Bench, shape: Shape): NineColumns => rows.get(shape)![++turn % SEEDED];
const edited = (row: NineColumns): NineColumns => Object.assign(row, { title: `Edit ${++turn}` });
const ONE_ROW = { times: 20, rounds: 3, versions: 1, peer: true };

const saveNew = (shape: Shape): Work => ({
  ...ONE_ROW,
  prepare({ dataSource }) {
    const row = newRow(shape);
    return () => dataSource.manager.save(row);
  },
});

const saveChanged = (shape: Shape): Work => ({
  ...ONE_ROW,
  prepare: (bench) => () => bench.dataSource.manager.save(edited(next(bench, shape))),
});

const updateOne = (shape: Shape): Work => ({
  ...ONE_ROW,
  peer: false,
  prepare: (bench) => () => bench.dataSource.manager.update(shape, next(bench, shape).id, { title: `Edit ${++turn}` }),
});

const saveThousand = (shape: Shape): Work => ({
  times: 1,
  versions: 1000,
  peer: true,
  prepare({ dataSource }) {
    const rows = Array.from({ length: 1000 }, () => newRow(shape));
    // SQLite's limit on the depth of an expression keeps TypeORM from reloading so many at once.
    return () => dataSource.manager.save(rows, { chunk: /sqlite/.test(dataSource.options.type) ? 500 : undefined });
  },
});

const updateThousand = (shape: Shape): Work => ({
  times: 1,
  versions: 1000,
  peer: false,
  prepare: (bench) => () =>
    bench.dataSource.manager.update(shape, { id: Between(1001, 2000) }, { title: `Edit ${++turn}` }),
});

const fiveWrites = (shape: Shape, prefix = ""): Record<string, Work> => ({
  [`${prefix}save(), new`]: saveNew(shape),
  [`${prefix}save(), changed`]: saveChanged(shape),
  [`${prefix}save() of 1,000 new`]: saveThousand(shape),
  [`${prefix}update(id)`]: updateOne(shape),
  [`${prefix}update() of 1,000`]: updateThousand(shape),
});

const asActor = (work: Work): Work => ({
  ...work,
  prepare(bench) {
    const run = work.prepare(bench);
    return () => bench.asActor(run);
  },
});

/** The ordinary case, which is stated first. */
export const HEADLINE = Object.keys(fiveWrites(Article));

export const WORKS: Record<string, Work> = {
  ...fiveWrites(Article),
  "save(), new with three links": {
    ...ONE_ROW,
    peer: false,
    prepare({ dataSource, tags }) {
      const article = Object.assign(newRow(Article), { tags });
      return () => dataSource.manager.save(article);
    },
  },
  "save() of 200 changed": {
    times: 1,
    versions: 200,
    peer: true,
    prepare: (bench) => () => bench.dataSource.manager.save(bench.rows.get(Article)!.slice(0, 200).map(edited)),
  },
  "16 writers: save(), changed": {
    times: 1,
    versions: 16 * 4,
    peer: true,
    prepare({ dataSource, rows }) {
      async function write(article: NineColumns): Promise<void> {
        for (let edits = 0; edits < 4; edits++) await dataSource.manager.save(edited(article));
      }
      return () => Promise.all(rows.get(Article)!.slice(0, 16).map(write));
    },
  },
  "With an actor: save(), changed": asActor(saveChanged(Article)),
  "With an actor: update(id)": asActor(updateOne(Article)),
  ...fiveWrites(FlatArticle, "Flat: "),
  "Unversioned: save(), changed": { ...saveChanged(Notice), versions: 0 },
  "findOneBy()": {
    ...ONE_ROW,
    times: 50,
    versions: 0,
    prepare: (bench) => () => bench.dataSource.manager.findOneBy(Article, { id: next(bench, Article).id }),
  },
};
