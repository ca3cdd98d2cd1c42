// A process in which the contenders take turns. Two processes that run the same code can differ by a quarter.
import "./on-typeorm-0.3";
import "reflect-metadata";
import hooks from "node:async_hooks";
import { createRequire } from "node:module";
import { join, sep } from "node:path";
import type * as Contenders from "./contender";
import type { Contender, Entrant, Sample, Setup } from "./contender";
import { WORKS } from "./works";

export interface Heat {
  setups: Setup[];
  works: string[];
  rounds: number;
}

export interface HeatResult {
  /** By work: one for each round. */
  samples: Record<string, Partial<Record<Contender, Sample[]>>>;
  bytesPerVersion: Partial<Record<Contender, number>>;
}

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
  const [project, packages] = [join(__dirname, "../.."), `${sep}node_modules${sep}`];
  for (const path of Object.keys(load.cache)) {
    const own = path.startsWith(project) && !path.slice(project.length).includes(packages);
    if (own || path.includes(`${packages}typeorm-0.3${sep}`)) delete load.cache[path];
  }
  return (load("./contender") as typeof Contenders).enter(setup);
}

/** One round of a work for each entrant, starting with another one each time. */
async function round(entrants: Entrant[], work: string, number: number): Promise<Sample[]> {
  const samples: Sample[] = [];
  for (const turn of entrants.keys()) {
    const place = (turn + number) % entrants.length;
    samples[place] = await entrants[place].run(work);
    for (const storage of storages) storage.disable();
  }
  return samples;
}

async function runHeat({ setups, works, rounds }: Heat): Promise<HeatResult> {
  const entrants = new Map<Contender, Entrant>();
  for (const setup of setups) entrants.set(setup.contender, await enterAfresh(setup));
  const result: HeatResult = { samples: {}, bytesPerVersion: {} };
  for (const work of works) {
    const { peer, rounds: factor = 1, warmUp = 1 } = WORKS[work];
    const names = [...entrants.keys()].filter((name) => name !== "peer" || peer);
    const able = names.map((name) => entrants.get(name)!);
    const until = performance.now() + 1000 * warmUp * able.length;
    for (let number = 0; number < 2 || performance.now() < until; number++) await round(able, work, number);
    const all: Sample[][] = [];
    while (all.length < rounds * factor) all.push(await round(able, work, all.length));
    result.samples[work] = Object.fromEntries(names.map((name, place) => [name, all.map((each) => each[place])]));
  }
  for (const [name, entrant] of entrants) {
    result.bytesPerVersion[name] = await entrant.bytesPerVersion();
    await entrant.close();
  }
  return result;
}

process.once("message", (heat: Heat) => void runHeat(heat).then((result) => process.send!(result)));
