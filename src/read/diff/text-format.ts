import type { DiffSettings } from "./diff-options";
import { escapeTerminal } from "./escape-terminal";
import { COARSE_NOTICE, type FieldDiff } from "./field-diff";
import { type DiffHunk, type DiffLine, hunkBlocks, markedText } from "./hunks";

const COLOURS = { header: "\x1b[1m", range: "\x1b[36m", notice: "\x1b[33m", removed: "\x1b[31m", added: "\x1b[32m" };
const SIGNS = { context: " ", removed: "-", added: "+" };

/** The formats of `diff -u` and `diff -c`, with each field in the place of a file. */
export function formatText(fields: readonly FieldDiff[], from: string, to: string, settings: DiffSettings): string {
  const output = new TextOutput(settings.color);
  const unified = settings.format === "unified";
  for (const { name, status, coarse, hunks } of fields) {
    const header = (label: string, absent: boolean) => escapeTerminal(`${name}\t${label}${absent ? ", absent" : ""}`);
    // Before the header, where patch programs expect remarks.
    if (coarse) output.write("notice", `# ${escapeTerminal(name)}: ${COARSE_NOTICE}`);
    output.write("header", `${unified ? "---" : "***"} ${header(from, status === "added")}`);
    output.write("header", `${unified ? "+++" : "---"} ${header(to, status === "removed")}`);
    for (const hunk of hunks) (unified ? writeUnified : writeContext)(hunk, output);
  }
  return output.toString();
}

function writeUnified(hunk: DiffHunk, output: TextOutput): void {
  const range = (start: number, count: number) => (count === 1 ? start : `${count === 0 ? start - 1 : start},${count}`);
  output.write("range", `@@ -${range(hunk.oldStart, hunk.oldLines)} +${range(hunk.newStart, hunk.newLines)} @@`);
  for (const line of hunk.lines) output.writeLine(SIGNS[line.type], line);
}

function writeContext(hunk: DiffHunk, output: TextOutput): void {
  const range = (start: number, count: number) => (count > 1 ? `${start},${start + count - 1}` : start + count - 1);
  const blocks = hunkBlocks(hunk);
  const writeSide = (type: "removed" | "added") => {
    if (blocks.every((block) => block[type].length === 0)) return;
    for (const block of blocks) {
      for (const line of block.context) {
        output.writeLine("  ", type === "added" && line.newText !== undefined ? { ...line, text: line.newText } : line);
      }
      const sign = block.removed.length > 0 && block.added.length > 0 ? "! " : `${SIGNS[type]} `;
      for (const line of block[type]) output.writeLine(sign, line);
    }
  };
  output.write("range", "***************");
  output.write("range", `*** ${range(hunk.oldStart, hunk.oldLines)} ****`);
  writeSide("removed");
  output.write("range", `--- ${range(hunk.newStart, hunk.newLines)} ----`);
  writeSide("added");
}

class TextOutput {
  private joined = "";
  private lines: string[] = [];

  constructor(private readonly color: boolean) {}

  write(role: keyof typeof COLOURS, text: string): void {
    this.push(this.color ? `${COLOURS[role]}${text}\x1b[0m` : text);
  }

  writeLine(sign: string, line: DiffLine): void {
    const text = this.color ? markedText(line, escapeTerminal, "\x1b[7m", "\x1b[27m") : escapeTerminal(line.text);
    if (line.type === "context") this.push(sign + text);
    else this.write(line.type, sign + text);
  }

  toString(): string {
    return this.joined + (this.lines.length > 0 ? `${this.lines.join("\n")}\n` : "");
  }

  private push(line: string): void {
    // Joined in batches: a million small strings that stay alive keep the garbage collector busy.
    if (this.lines.push(line) === 1000) [this.joined, this.lines] = [this.toString(), []];
  }
}
