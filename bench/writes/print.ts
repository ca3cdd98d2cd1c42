import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { formatTable } from "../report";
import type { Target } from "../targets";
import { type Contender, CONTENDERS } from "./contenders";
import { type Figure, type Figures, type MeasureOptions, measureWrites, type WriteFigures } from "./measure";
import { plotWrites } from "./plot";
import { HEADLINE } from "./works";

const DOCS = join(__dirname, "../../docs");

interface Report {
  /** docs/performance.md has the comment `<!-- bench: NAME -->` before it. */
  name: string;
  title: string;
  text: string;
}

/** With `publish` it also puts the tables into docs/performance.md, and draws the chart. */
export async function printWrites(targets: Target[], options: MeasureOptions & { publish?: boolean }): Promise<void> {
  function report({ name, title, text }: Report): void {
    console.log(`\n${title}\n\n${text}`);
    if (options.publish) publish(name, text);
  }

  const all: WriteFigures[] = [];
  for (const target of targets) {
    const figures = await measureWrites(target, options);
    all.push(figures);
    reportsOn(figures).forEach(report);
    if (options.publish && target.kind === "postgres") {
      writeFileSync(join(DOCS, "images/writes.svg"), plotWrites(figures, HEADLINE));
    }
  }
  if (all.length > 1) summariesOf(all).forEach(report);
}

// The driver sqlite3 does not report its statements.
const trips = ({ roundTrips }: Figure): string => (roundTrips > 0 ? ` (${roundTrips})` : "");
const multiple = (figure?: Figure): string => (figure ? `${figure.ratio.toFixed(2)}×${trips(figure)}` : "–");
const time = (figure: Figure): string => `${Number(figure.milliseconds.toPrecision(3))} ms${trips(figure)}`;

function reportsOn({ target, title, contenders, direct, delayed, bytesPerVersion }: WriteFigures): Report[] {
  const table = (figures: Figures): string =>
    formatTable(
      ["Work", ...contenders.map((name) => CONTENDERS[name])],
      Object.entries(figures).map(([work, each]) => [
        work,
        ...contenders.map((name) => (name === "plain" ? time(each.plain!) : multiple(each[name]))),
      ]),
    );
  const unit = target.kind === "sqlite" ? "statements" : "round trips";
  const reports = [
    { name: target.name, title: `${title}: time as a multiple of plain TypeORM (${unit})`, text: table(direct) },
  ];
  if (Object.keys(delayed).length > 0) {
    reports.push({ name: `${target.name}, delayed`, title: `${title}, with 1 ms of delay`, text: table(delayed) });
  }
  const sizes = (Object.entries(bytesPerVersion) as [Contender, number][]).map(([name, bytes]) => [
    CONTENDERS[name],
    String(bytes),
  ]);
  if (sizes.length > 0) {
    reports.push({
      name: "size",
      title: `${title}: size`,
      text: formatTable(["Contender", "Bytes for each version"], sizes),
    });
  }
  return reports;
}

/** One contender on all the databases, side by side. */
function summariesOf(all: WriteFigures[]): Report[] {
  function table(contender: Contender, route: "direct" | "delayed"): string {
    const columns = all.filter((each) => Object.keys(each[route]).length > 0);
    const works = HEADLINE.filter((work) => columns.some((each) => work in each[route]));
    return formatTable(
      ["Work", ...columns.map(({ title }) => title)],
      works.map((work) => [work, ...columns.map((each) => added(each[route][work], contender))]),
    );
  }
  return [
    { name: "ordinary", title: "A row with a many-to-many (added round trips)", text: table("subscriber", "direct") },
    { name: "listening", title: "With listeners and keep", text: table("listening", "direct") },
    { name: "delayed", title: "With 1 ms of delay", text: table("subscriber", "delayed") },
  ];
}

function added(figures: Figures[string] | undefined, contender: Contender): string {
  const figure = figures?.[contender];
  if (!figure) return "–";
  const more = figure.roundTrips - figures.plain!.roundTrips;
  return `${figure.ratio.toFixed(1)}×${figure.roundTrips > 0 ? ` (${more < 0 ? "" : "+"}${more})` : ""}`;
}

/** Replaces the table that follows its comment. The page need not have a place for each. */
function publish(name: string, table: string): void {
  const page = join(DOCS, "performance.md");
  const place = new RegExp(`(<!-- bench: ${name} -->\\n\\n)(\\|.*\\n)+`);
  writeFileSync(page, readFileSync(page, "utf8").replace(place, `$1${table}\n`));
}
