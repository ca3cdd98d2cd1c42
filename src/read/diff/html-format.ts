import type { DiffSettings } from "./diff-options";
import { escapeHtml } from "./escape-html";
import { escapeTerminal } from "./escape-terminal";
import { COARSE_NOTICE, type FieldDiff } from "./field-diff";
import { type DiffHunk, type DiffLine, hunkBlocks, markedText } from "./hunks";
import { Allowance } from "./work-budget";

/** A browser needs seconds to lay out more table rows than this. Beyond it, a block of lines shares one row. */
const MOST_ROWS = 20_000;

// Control characters are spelt out here too: a browser hides them, or lets them reorder the line.
const escape = (text: string) => escapeHtml(escapeTerminal(text));

/** A fragment with a table for each field. It has classes only: `diffStylesheet` gives them their look. */
export function formatHtml(fields: readonly FieldDiff[], from: string, to: string, settings: DiffSettings): string {
  const rows = new Allowance(MOST_ROWS);
  const labels = `<span class="tv-diff-from">${escape(from)}</span><span class="tv-diff-to">${escape(to)}</span>`;
  const body = fields.map((field) => fieldTable(field, settings, rows)).join("\n");
  return [
    `<div class="tv-diff tv-diff-${settings.layout}">`,
    `<div class="tv-diff-labels">${labels}</div>`,
    body || `<p class="tv-diff-empty">No differences.</p>`,
    "</div>",
  ].join("\n");
}

function fieldTable(field: FieldDiff, settings: DiffSettings, rows: Allowance): string {
  const lineCount = field.hunks.reduce((count, hunk) => count + hunk.lines.length, 0);
  const merged = lineCount > 2 && !rows.take(lineCount);
  // Only text of several lines has line numbers worth reading.
  const numbered =
    !field.keys && field.hunks.some((h) => Math.max(h.oldStart + h.oldLines, h.newStart + h.newLines) > 2);
  const sideBySide = settings.layout === "side-by-side";

  const gap = `<tr class="tv-diff-gap"><td colspan="${sideBySide ? 4 : 3}">⋯</td></tr>\n`;
  const bodies = field.hunks.map((hunk, i) => {
    const skipsLines = i > 0 || hunk.oldStart > 1;
    return `<tbody>${skipsLines ? gap : ""}${hunkRows(hunk, { sideBySide, numbered, merged })}</tbody>`;
  });
  const [number, text] = ['<col class="tv-diff-number-column">', "<col>"];
  const columns = sideBySide ? number + text + number + text : number + number + text;
  const absence = { added: "absent before", removed: "absent after", changed: "" }[field.status];
  const caption =
    escape(field.name) +
    (absence && ` <span class="tv-diff-status">${absence}</span>`) +
    (field.coarse || merged ? ` <span class="tv-diff-notice">${COARSE_NOTICE}</span>` : "");
  return `<table><caption>${caption}</caption><colgroup>${columns}</colgroup>\n${bodies.join("")}</table>`;
}

function hunkRows(hunk: DiffHunk, style: { sideBySide: boolean; numbered: boolean; merged: boolean }): string {
  const rows: string[] = [];
  const number = (at?: number) => `<td class="tv-diff-number">${style.numbered && at !== undefined ? at : ""}</td>`;
  const side = (cell: string | undefined, at: number) =>
    cell === undefined ? `${number()}<td class="tv-diff-blank"></td>` : number(at) + cell;
  const row = (cells: string) => rows.push(`<tr>${cells}</tr>\n`);
  let [oldAt, newAt] = [hunk.oldStart, hunk.newStart];

  for (const { context, removed, added } of hunkBlocks(hunk)) {
    const cellsOf = (lines: DiffLine[]) => textCells(lines, style.merged);
    const oldCells = cellsOf(context.length > 0 ? context : removed);
    if (style.sideBySide) {
      const asNew = (line: DiffLine) => (line.newText === undefined ? line : { ...line, text: line.newText });
      const newCells = cellsOf(context.length > 0 ? context.map(asNew) : added);
      for (let i = 0; i < Math.max(oldCells.length, newCells.length); i++) {
        row(side(oldCells[i], oldAt + i) + side(newCells[i], newAt + i));
      }
    } else {
      oldCells.forEach((cell, i) => row(number(oldAt + i) + number(context.length > 0 ? newAt + i : undefined) + cell));
      cellsOf(added).forEach((cell, i) => row(number() + number(newAt + i) + cell));
    }
    oldAt += context.length + removed.length;
    newAt += context.length + added.length;
  }
  return rows.join("");
}

/** The cells for lines of one type: one each, or one for them all. */
function textCells(lines: DiffLine[], merged: boolean): string[] {
  if (lines.length === 0) return [];
  const { type } = lines[0];
  const [open, close] = type === "removed" ? ["<del>", "</del>"] : ["<ins>", "</ins>"];
  const texts = lines.map((line) => (line.text === "" ? "" : markedText(line, escape, open, close)));
  return (merged ? [texts.join("\n")] : texts).map((text) => `<td class="tv-diff-${type}">${text}</td>`);
}
