// A process in which the contenders take turns. Two processes that run the same code can differ by a quarter.
import "./compile-once";
import "./on-typeorm-0.3";
import "reflect-metadata";
import hooks from "node:async_hooks";
import { createRequire } from "node:module";
import { sep } from "node:path";
import type { Contender } from "./contenders";
import type * as Entrants from "./entrant";
import type { Entrant, Sample, Setup } from "./entrant";
import { WORKS } from "./works";

export interface Heat {
  setups: Setup[];
  works: string[];
  /** Those that are timed with a delay as well. */
  delayed: string[];
  rounds: number;
}

/** By work and contender: one for each round. */
export type Samples = Record<string, Partial<Record<Contender, Sample[]>>>;

export interface HeatResult {
  direct: Samples;
  counted: Samples;
  delayed: Samples;
  bytesPerVersion: Partial<Record<Contender, number>>;
}

/** For each contender and work. V8 goes on optimizing for some thousands of runs, and the works share most code. */
const WARM_UP_MS = { first: 1500, later: 200 };

const load = createRequire(__filename);

// Before Node 24 a storage that is in use slows every promise, which must not reach the next contender.
const storages: hooks.AsyncLocalStorage<unknown>[] = [];
Object.assign(hooks, {
  AsyncLocalStorage: class extends hooks.AsyncLocalStorage<unknown> {
    constructor() {
      super();
      storages.push(this);
    }
  },
});

/** With its own copy of TypeORM and of the plugin, so that none pays for what another has patched. */
function enterAfresh(setup: Setup): Promise<Entrant> {
  const packages = `${sep}node_modules${sep}`;
  for (const path of Object.keys(load.cache)) {
    if (!path.includes(packages) || path.includes(`${packages}typeorm-0.3${sep}`)) delete load.cache[path];
  }
  return (load("./entrant") as typeof Entrants).enter(setup);
}

/** Rounds of a work, in each of which another entrant starts. `more` is asked before each. */
async function race(
  entrants: Map<Contender, Entrant>,
  work: string,
  more: (done: number) => boolean,
  times?: number,
): Promise<Samples[string]> {
  const names = [...entrants.keys()].filter((name) => name !== "peer" || WORKS[work].peer);
  const samples = Object.fromEntries(names.map((name) => [name, [] as Sample[]]));
  for (let round = 0; more(round); round++) {
    for (const turn of names.keys()) {
      const name = names[(turn + round) % names.length];
      samples[name].push(await entrants.get(name)!.run(work, times));
      for (const storage of storages) storage.disable();
    }
  }
  return samples;
}

async function runHeat({ setups, works, delayed, rounds }: Heat): Promise<HeatResult> {
  const entrants = new Map<Contender, Entrant>();
  for (const setup of setups) entrants.set(setup.contender, await enterAfresh(setup));
  const result: HeatResult = { direct: {}, counted: {}, delayed: {}, bytesPerVersion: {} };

  for (const work of works) {
    const until = performance.now() + entrants.size * (work === works[0] ? WARM_UP_MS.first : WARM_UP_MS.later);
    await race(entrants, work, () => performance.now() < until);
    result.direct[work] = await race(entrants, work, (done) => done < rounds * (WORKS[work].rounds ?? 1));
  }

  for (const entrant of entrants.values()) await entrant.reconnect("counted");
  // The first runs open connections and fill caches.
  for (const work of works)
    result.counted[work] = await race(entrants, work, (done) => done < (WORKS[work].times > 1 ? 3 : 2), 1);

  if (delayed.length > 0) for (const entrant of entrants.values()) await entrant.reconnect("delayed");
  for (const work of delayed) {
    await race(entrants, work, (done) => done < 1, 5);
    result.delayed[work] = await race(entrants, work, (done) => done < rounds, 5);
  }

  for (const [name, entrant] of entrants) {
    result.bytesPerVersion[name] = await entrant.bytesPerVersion();
    await entrant.close();
  }
  return result;
}

process.once("message", (heat: Heat) => {
  void runHeat(heat).then((result) => process.send!(result, () => process.exit()));
});
