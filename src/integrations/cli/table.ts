import { escapeTerminal } from "../../read/diff/escape-terminal";
import { type Screen, type Span, styled, textOf } from "./terminal";

export interface Column {
  title: string;
  /** May be cut to fit the terminal. What a user copies into the next command must not be. */
  cut?: boolean;
}

const GAP = 2;
const NARROWEST = 10;
const WIDE =
  /[\p{Emoji_Presentation}\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff01-\uff60\u{20000}-\u{3fffd}]|\ufe0f/u;
const graphemes = new Intl.Segmenter();

/** Prints aligned columns. One that is empty in every row is left out. */
export function printTable(screen: Screen, columns: Column[], rows: Span[][]): void {
  const shown = columns
    .map(({ title, cut }, i) => {
      const cells = [styled("bold", title), ...rows.map((row) => row[i])];
      const texts = cells.map((cell) => escapeTerminal(textOf(cell)).replaceAll("\t", "\\t"));
      return { cut, cells, texts, width: texts.reduce((most, text) => Math.max(most, widthOf(text)), 0) };
    })
    .filter(({ texts }) => texts.slice(1).some(Boolean));

  for (let excess = shown.reduce((sum, { width }) => sum + width + GAP, -GAP) - screen.width; excess > 0; excess--) {
    const [widest] = shown.filter(({ cut, width }) => cut && width > NARROWEST).sort((a, b) => b.width - a.width);
    if (!widest) break;
    widest.width--;
  }

  for (let row = 0; row <= rows.length && shown.length > 0; row++) {
    const last = shown.findLastIndex(({ texts }) => texts[row] !== "");
    const spans = shown.slice(0, last + 1).flatMap(({ cells, texts, width }, i) => {
      const [cell, text] = [cells[row], cutTo(texts[row], width)];
      const padding = i === last ? "" : " ".repeat(width - widthOf(text) + GAP);
      return [styled(typeof cell === "string" ? undefined : cell.style, text), padding];
    });
    screen.line(...spans);
  }
}

function widthOf(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  let width = 0;
  for (const { segment } of graphemes.segment(text)) width += WIDE.test(segment) ? 2 : 1;
  return width;
}

function cutTo(text: string, width: number): string {
  if (widthOf(text) <= width) return text;
  let [kept, used] = ["", 1];
  for (const { segment } of graphemes.segment(text)) {
    used += widthOf(segment);
    if (used > width) break;
    kept += segment;
  }
  return `${kept}…`;
}
