import { writeFileSync } from "node:fs";
import type { DatabaseKind } from "../../test/support/database-kinds";
import { printTable } from "../report";
import { type Figure, measureWrites } from "./measure";
import { plotWrites } from "./plot";
import { WORKS } from "./works";

const COLUMNS = [
  ["control", "Plain again"],
  ["peer", "typeorm-auditing"],
  ["subscriber", "Subscriber"],
  ["unprepared", "Subscriber, unprepared"],
  ["triggers", "Triggers"],
] as const;

export interface WritesOptions {
  rounds: number;
  /** A pattern for the names of works. */
  only: string;
  /** Whether commits on PostgreSQL wait for the disk. */
  flush: boolean;
  /** The file for a chart of the figures on PostgreSQL. */
  plot?: string;
}

export async function printWrites(kind: DatabaseKind, { rounds, only, flush, plot }: WritesOptions): Promise<void> {
  const chosen = Object.keys(WORKS).filter((name) => new RegExp(only).test(name));
  // Parallel transactions fail on SQLite's one connection, with or without history.
  const works = chosen.filter((name) => kind !== "sqlite" || !name.includes("writers"));
  const figures = await measureWrites(kind, works, rounds, flush);
  const cell = (figure?: Figure) => (figure ? `${figure.ratio.toFixed(2)}× (${figure.statements})` : "–");
  const columns = COLUMNS.filter(([contender]) => contender in figures.bytesPerVersion);
  printTable(
    `${kind}: time as a multiple of plain TypeORM (statements for each run)`,
    ["Work", "Plain", ...columns.map(([, title]) => title)],
    Object.entries(figures.works).map(([name, { plain, ...others }]) => [
      name,
      `${plain!.milliseconds.toPrecision(3)} ms (${plain!.statements})`,
      ...columns.map(([contender]) => cell(others[contender])),
    ]),
  );
  if (kind !== "postgres") return;
  const sizes = Object.entries(figures.bytesPerVersion).filter(([, bytes]) => bytes);
  console.log(`\nBytes for each version, with indexes: ${sizes.map((each) => each.join(" ")).join(", ")}`);
  if (plot) writeFileSync(plot, plotWrites(figures, Object.keys(figures.works).slice(0, 5)));
}
