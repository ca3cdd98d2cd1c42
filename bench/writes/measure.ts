import { execFileSync, fork } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { join } from "node:path";
import type { DatabaseKind } from "../../test/support/database-kinds";
import { type BenchDatabase, benchDatabase } from "../databases";
import { median } from "../measures";
import type { Contender, Sample } from "./contender";
import type { Heat, HeatResult } from "./host";

const PEER = "typeorm-auditing@0.5.6";
/** The rounds are spread over so many, each with new processes and databases. */
const HEATS = 3;

export interface Figure {
  /** The median, over the rounds, of its time divided by that of plain TypeORM in the same round. */
  ratio: number;
  milliseconds: number;
  statements: number;
}

export interface WriteFigures {
  works: Record<string, Partial<Record<Contender, Figure>>>;
  bytesPerVersion: Partial<Record<Contender, number>>;
}

export async function measureWrites(
  kind: DatabaseKind,
  works: string[],
  rounds: number,
  flush: boolean,
): Promise<WriteFigures> {
  const contenders: Contender[] = ["plain", "control", "subscriber"];
  // SQLite refuses the peer's table, whose generated key is a bigint.
  if (kind !== "sqlite") contenders.push("peer");
  if (kind === "postgres") contenders.push("unprepared");
  if (kind !== "mariadb") contenders.push("triggers");
  const peerPath = installPeer();

  const heats: HeatResult[] = [];
  while (heats.length < HEATS) {
    const databases: BenchDatabase[] = [];
    try {
      while (databases.length < contenders.length) databases.push(await benchDatabase(kind, flush));
      const setups = contenders.map((contender, place) => ({ contender, options: databases[place].options, peerPath }));
      // Each heat loads them in another order.
      setups.push(...setups.splice(0, 2 * heats.length));
      heats.push(await inHost({ setups, works, rounds: Math.ceil(rounds / HEATS) }));
    } finally {
      for (const database of databases) await database.drop();
    }
  }

  const figuresOf = (work: string): WriteFigures["works"][string] => {
    const samplesOf = (contender: Contender): Sample[] => heats.flatMap((heat) => heat.samples[work][contender] ?? []);
    const ran = contenders.filter((contender) => samplesOf(contender).length > 0);
    return Object.fromEntries(ran.map((contender) => [contender, figureOf(samplesOf(contender), samplesOf("plain"))]));
  };
  return {
    works: Object.fromEntries(works.map((work) => [work, figuresOf(work)])),
    bytesPerVersion: Object.fromEntries(contenders.map((each) => [each, heats[0].bytesPerVersion[each]])),
  };
}

function figureOf(own: Sample[], plain: Sample[]): Figure {
  return {
    ratio: median(own.map(({ milliseconds }, round) => milliseconds / plain[round].milliseconds)),
    milliseconds: median(own.map((each) => each.milliseconds)),
    statements: median(own.map((each) => each.statements)),
  };
}

async function inHost(heat: Heat): Promise<HeatResult> {
  const host = fork(join(__dirname, "host.ts"), { execArgv: ["-r", "ts-node/register/transpile-only"] });
  try {
    return await new Promise((resolve, reject) => {
      host.once("exit", () => reject(new Error("A contender failed; its error is above.")));
      host.once("message", resolve).send(heat);
    });
  } finally {
    if (host.kill()) await once(host, "exit");
  }
}

/** Apart from the project's own packages, whose TypeORM it does not accept. */
function installPeer(): string {
  const folder = join(__dirname, "../../node_modules/.cache/bench-peer");
  const path = join(folder, "node_modules/typeorm-auditing");
  const flags = ["--prefix", folder, "--no-save", "--ignore-scripts", "--no-audit", "--silent"];
  if (!existsSync(path)) execFileSync("npm", ["install", PEER, ...flags], { stdio: "inherit" });
  return path;
}
