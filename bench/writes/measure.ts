import { fork } from "node:child_process";
import { once } from "node:events";
import { dirname, join, resolve } from "node:path";
import type { DataSourceOptions } from "typeorm";
import { type BenchDatabase, benchDatabase } from "../bench-database";
import { median } from "../measures";
import { aimAt, type Target, titleOf } from "../targets";
import { chooseContenders, type Contender } from "./contenders";
import type { Heat, HeatResult, Samples } from "./host";
import { WORKS } from "./works";

const DELAYED = ["save(), new", "save(), changed", "update(id)", "save(), new with three links"];

export interface MeasureOptions {
  rounds: number;
  /** A pattern for the names of works. */
  only: string;
  /** A list with commas. */
  contenders?: string;
  /** The folder of another build of the plugin. */
  against?: string;
  /** Whether writes of one row are timed with a delay as well. */
  delay: boolean;
  /** Whether commits on PostgreSQL wait for the disk. */
  flush: boolean;
  /** The folder for a CPU profile. */
  profile?: string;
}

export interface Figure {
  /** The median, over the rounds, of its time divided by that of plain TypeORM in the same round. */
  ratio: number;
  milliseconds: number;
  roundTrips: number;
}

/** By work and contender. */
export type Figures = Record<string, Partial<Record<Contender, Figure>>>;

export interface WriteFigures {
  target: Target;
  title: string;
  contenders: Contender[];
  direct: Figures;
  delayed: Figures;
  bytesPerVersion: Partial<Record<Contender, number>>;
}

export async function measureWrites(target: Target, options: MeasureOptions): Promise<WriteFigures> {
  const { kind } = target;
  const chosen = Object.keys(WORKS).filter((name) => new RegExp(options.only).test(name));
  if (chosen.length === 0) throw new Error(`--only matches none of the works: ${Object.keys(WORKS).join("; ")}.`);
  // Parallel transactions fail on SQLite's one connection, with or without history.
  const works = chosen.filter((name) => kind !== "sqlite" || !name.includes("writers"));
  const delayed = works.filter((name) => options.delay && kind !== "sqlite" && DELAYED.includes(name));
  const contenders = chooseContenders(kind, options.contenders, options.against !== undefined);

  await aimAt(target);
  const databases: BenchDatabase[] = [];
  try {
    while (databases.length < contenders.length) databases.push(await benchDatabase(kind, options.flush));
    const setups = contenders.map((contender, place) => ({
      contender,
      options: { ...databases[place].options, ...target.options } as DataSourceOptions,
      library: libraryOf(contender, options.against),
    }));
    const heat = await inHost({ setups, works, delayed, rounds: options.rounds }, options.profile);
    return {
      target,
      title: await titleOf(target, setups[0].options),
      contenders,
      direct: figuresOf(heat.direct, heat.counted),
      delayed: figuresOf(heat.delayed, heat.counted),
      bytesPerVersion: heat.bytesPerVersion,
    };
  } finally {
    for (const database of databases) await database.drop();
  }
}

function libraryOf(contender: Contender, against?: string): string | undefined {
  if (contender === "plain" || contender === "control") return undefined;
  if (contender === "peer") return dirname(require.resolve("typeorm-auditing/package.json"));
  return contender.startsWith("other") ? resolve(against!) : join(__dirname, "../../src");
}

function figuresOf(timed: Samples, counted: Samples): Figures {
  const figures: Figures = {};
  for (const [work, samples] of Object.entries(timed)) {
    figures[work] = {};
    for (const contender of Object.keys(samples) as Contender[]) {
      const times = samples[contender]!.map(({ milliseconds }) => milliseconds);
      figures[work][contender] = {
        ratio: median(times.map((time, round) => time / samples.plain![round].milliseconds)),
        milliseconds: median(times),
        roundTrips: Math.min(...counted[work][contender]!.map(({ roundTrips }) => roundTrips)),
      };
    }
  }
  return figures;
}

async function inHost(heat: Heat, profile?: string): Promise<HeatResult> {
  const profiling = profile ? ["--cpu-prof", `--cpu-prof-dir=${profile}`] : [];
  const host = fork(join(__dirname, "host.ts"), { execArgv: [...profiling, "-r", "ts-node/register/transpile-only"] });
  let result: HeatResult | undefined;
  host.once("message", (message: HeatResult) => (result = message)).send(heat);
  await once(host, "close");
  if (!result) throw new Error("A contender failed; its error is above.");
  return result;
}
