import type { WriteFigures } from "./measure";

const SERIES = [
  ["peer", "typeorm-auditing", "#8c959f"],
  ["subscriber", "subscriber", "#0969da"],
  ["triggers", "triggers", "#bc4c00"],
] as const;
const [WIDTH, LEFT, TOP, BAR, GAP] = [760, 230, 64, 16, 16];

/** A bar chart of the ratios of some works, as SVG. */
export function plotWrites({ direct: works }: WriteFigures, names: string[]): string {
  const most = Math.ceil(Math.max(...names.flatMap((name) => SERIES.map(([each]) => works[name][each]?.ratio ?? 1))));
  const x = (ratio: number) => Math.round(LEFT + (ratio / most) * (WIDTH - LEFT - 60));
  const group = SERIES.length * BAR + GAP;
  const height = TOP + names.length * group + 20;
  const text = (left: number, top: number, words: string, more = "") =>
    `<text x="${left}" y="${top}"${more}>${words}</text>`;

  const parts = [
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    text(
      12,
      22,
      "A row with a many-to-many on PostgreSQL: time as a multiple of TypeORM without history (less is better)",
      ' font-weight="bold"',
    ),
    ...SERIES.flatMap(([, label, colour], place) => [
      `<rect x="${LEFT + place * 150}" y="35" width="12" height="12" fill="${colour}"/>`,
      text(LEFT + place * 150 + 18, 46, label),
    ]),
    ...names.flatMap((name, row) => [
      text(LEFT - 10, TOP + row * group + 1.5 * BAR + 4, name, ' text-anchor="end"'),
      ...SERIES.flatMap(([contender, , colour], place) => {
        const [ratio, y] = [works[name][contender]?.ratio, TOP + row * group + place * BAR];
        if (ratio === undefined) return text(x(1) + 6, y + 12, "not recorded", ' fill="#59636e"');
        const bar = `<rect x="${LEFT}" y="${y}" width="${x(ratio) - LEFT}" height="${BAR - 2}" fill="${colour}"/>`;
        return [bar, text(x(Math.max(ratio, 1)) + 6, y + 12, `${ratio.toFixed(2)}×`)];
      }),
    ]),
    `<path d="M${x(1)} ${TOP - 6}V${height - 28}" stroke="#1f2328" stroke-dasharray="3"/>`,
    text(x(1), height - 14, "1×", ' text-anchor="middle"'),
  ];
  const root = `xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" font-family="sans-serif" font-size="13" fill="#1f2328"`;
  return `<svg ${root}>\n${parts.join("\n")}\n</svg>\n`;
}
