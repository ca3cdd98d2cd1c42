import { alignSequences, type Replacement } from "./align-sequences";
import type { DiffSettings } from "./diff-options";
import type { TextPair } from "./value-text";
import { type DiffMark, wordMarks } from "./word-marks";
import type { WorkBudget } from "./work-budget";

/** One line of a hunk. */
export interface DiffLine {
  /** Whether the line is on both sides, only on the old or only on the new. */
  type: "context" | "removed" | "added";
  /** The line, not escaped. */
  text: string;
  /** On a context line whose new text differs, in a way that the options hide. */
  newText?: string;
  /** On a line that replaces or is replaced by others: the words or characters that changed. */
  marks?: DiffMark[];
}

/** Changed lines and their context. Lines count from 1; a side without lines starts where they would be. */
export interface DiffHunk {
  /** Its first line in the old text. */
  oldStart: number;
  /** How many lines of the old text it spans. */
  oldLines: number;
  /** Its first line in the new text. */
  newStart: number;
  /** How many lines of the new text it spans. */
  newLines: number;
  /** Its lines, in the order in which to show them. */
  lines: DiffLine[];
}

/** Compares two texts by line. There are no hunks if the options hide all that differs. */
export function textHunks(
  texts: TextPair,
  settings: DiffSettings,
  budget: WorkBudget,
): { hunks: DiffHunk[]; coarse: boolean } {
  const key = (text: string) => {
    const compact = settings.ignoreWhitespace ? text.replace(/\s+/g, "") : text;
    return settings.ignoreCase ? compact.toLowerCase() : compact;
  };
  const [oldText, newText] = texts;
  if (oldText !== undefined && newText !== undefined && key(oldText) === key(newText))
    return { hunks: [], coarse: false };

  // Browsers submit CRLF. Its carriage return is worth showing only where the line endings are mixed or change.
  const lineEnd = texts.some((text) => /(?<!\r)\n/.test(text ?? "")) ? "\n" : "\r\n";
  const [before, after] = texts.map((text) => text?.split(lineEnd) ?? []);
  const keys = (lines: string[]) => (settings.ignoreWhitespace || settings.ignoreCase ? lines.map(key) : lines);
  const alignment = alignSequences(keys(before), keys(after), budget.lineSteps);
  let coarse = alignment.coarse;

  const hunks = nearbyGroups(alignment.replacements, settings.contextLines).map((group): DiffHunk => {
    const [first, last] = [group[0], group[group.length - 1]];
    const lead = Math.min(settings.contextLines, first.oldStart);
    const trail = Math.min(settings.contextLines, before.length - last.oldEnd);
    const lines: DiffLine[] = [];
    let [oldAt, newAt] = [first.oldStart - lead, first.newStart - lead];
    const contextUpTo = (oldEnd: number) => {
      for (; oldAt < oldEnd; oldAt++, newAt++) {
        const [text, newText] = [before[oldAt], after[newAt]];
        lines.push(text === newText ? { type: "context", text } : { type: "context", text, newText });
      }
    };
    const changed = (type: DiffLine["type"], block: string[], marks?: DiffMark[][]) =>
      block.forEach((text, i) => lines.push(marks?.[i]?.length ? { type, text, marks: marks[i] } : { type, text }));

    for (const { oldStart, oldEnd, newStart, newEnd } of group) {
      contextUpTo(oldStart);
      const [removed, added] = [before.slice(oldStart, oldEnd), after.slice(newStart, newEnd)];
      const wanted = settings.granularity !== "line" && removed.length > 0 && added.length > 0;
      const marks = wanted ? wordMarks(removed, added, settings, budget) : undefined;
      coarse ||= marks?.coarse ?? false;
      changed("removed", removed, marks?.removed);
      changed("added", added, marks?.added);
      [oldAt, newAt] = [oldEnd, newEnd];
    }
    contextUpTo(last.oldEnd + trail);
    return {
      oldStart: first.oldStart - lead + 1,
      oldLines: lead + last.oldEnd - first.oldStart + trail,
      newStart: first.newStart - lead + 1,
      newLines: lead + last.newEnd - first.newStart + trail,
      lines,
    };
  });
  return { hunks, coarse };
}

/** Replacements share a hunk when their contexts would touch. */
function nearbyGroups(replacements: Replacement[], contextLines: number): Replacement[][] {
  const groups: Replacement[][] = [];
  replacements.forEach((replacement, i) => {
    if (i === 0 || replacement.oldStart - replacements[i - 1].oldEnd > 2 * contextLines) groups.push([]);
    groups[groups.length - 1].push(replacement);
  });
  return groups;
}

/** A hunk's lines in order: each run of context lines, and each removed block together with the block that replaces it. */
export function hunkBlocks(hunk: DiffHunk): Record<DiffLine["type"], DiffLine[]>[] {
  const blocks: Record<DiffLine["type"], DiffLine[]>[] = [];
  hunk.lines.forEach((line, i) => {
    if (i === 0 || (line.type === "context") !== (hunk.lines[i - 1].type === "context")) {
      blocks.push({ context: [], removed: [], added: [] });
    }
    blocks[blocks.length - 1][line.type].push(line);
  });
  return blocks;
}

/** A line's text through `escape`, with each marked part between `open` and `close`. */
export function markedText(line: DiffLine, escape: (text: string) => string, open: string, close: string): string {
  if (!line.marks) return escape(line.text);
  let [result, position] = ["", 0];
  for (const [start, end] of line.marks) {
    result += escape(line.text.slice(position, start)) + open + escape(line.text.slice(start, end)) + close;
    position = end;
  }
  return result + escape(line.text.slice(position));
}
