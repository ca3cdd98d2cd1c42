import { alignSequences } from "./align-sequences";
import type { DiffSettings } from "./diff-options";
import type { WorkBudget } from "./work-budget";

/** The part of a line that changed, as offsets for `text.slice(start, end)`. */
export type DiffMark = [start: number, end: number];

// A character as a reader sees it: a flag, or a code point with its accents, skin tone and joined emoji.
const CHARACTER = String.raw`\p{RI}{2}|[^](?:[\p{M}\p{EMod}]|\u200d.)*`;
// These scripts put no spaces between words, so each of their characters counts as one.
const UNSPACED = String.raw`[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}]`;
const TOKENS = {
  character: new RegExp(CHARACTER, "gu"),
  word: new RegExp(String.raw`(?:(?!${UNSPACED})[\p{L}\p{N}_]\p{M}*)+|[^\S\n]+|${CHARACTER}`, "gu"),
};
/** How far the common start and end of two texts are given back, in search of a space to cut at. */
const LONGEST_WORD = 100;

/**
 * The marks of each line of a removed and an added block. The blocks are compared whole, so that words are followed
 * across a paragraph that was wrapped anew.
 */
export function wordMarks(
  removed: readonly string[],
  added: readonly string[],
  settings: DiffSettings,
  budget: WorkBudget,
): { removed: DiffMark[][]; added: DiffMark[][]; coarse: boolean } {
  const [before, after] = [removed.join("\n"), added.join("\n")];
  const [start, tail] = commonEnds(before, after);
  const middles = [before, after].map((text) => text.slice(start, text.length - tail));

  if (!budget.markedText.take(middles[0].length + middles[1].length)) {
    // Where a long line has one part that differs, that much is still worth pointing out.
    const range = (lines: readonly string[], { length }: string): DiffMark[][] =>
      lines.length === 1 && length > 0 && length < lines[0].length ? [[[start, start + length]]] : [];
    return { removed: range(removed, middles[0]), added: range(added, middles[1]), coarse: true };
  }

  const [oldTokens, newTokens] = middles.map((text) => tokenize(text, start, settings));
  const { replacements, coarse } = alignSequences(oldTokens.keys, newTokens.keys, budget.markSteps);
  const oldRanges = replacements.map(({ oldStart, oldEnd }): DiffMark => [oldStart, oldEnd]);
  const newRanges = replacements.map(({ newStart, newEnd }): DiffMark => [newStart, newEnd]);
  return {
    removed: byLine(removed, textRanges(before, oldTokens, oldRanges)),
    added: byLine(added, textRanges(after, newTokens, newRanges)),
    coarse,
  };
}

/** The lengths of the start and the end that two texts share, cut between words where there is a gap nearby. */
function commonEnds(a: string, b: string): [number, number] {
  const shortest = Math.min(a.length, b.length);
  let [head, tail] = [0, 0];
  while (head < shortest && a[head] === b[head]) head++;
  while (tail < shortest - head && a[a.length - 1 - tail] === b[b.length - 1 - tail]) tail++;

  const giveBack = (length: number, outermost: (length: number) => number, cut: (length: number) => number) => {
    const least = Math.max(0, length - LONGEST_WORD);
    while (length > least && !/\s/.test(a[outermost(length)])) length--;
    return length > 0 && /[\udc00-\udfff]/.test(a.charAt(cut(length))) ? length - 1 : length;
  };
  return [
    giveBack(
      head,
      (length) => length - 1,
      (length) => length,
    ),
    giveBack(
      tail,
      (length) => a.length - length,
      (length) => a.length - length,
    ),
  ];
}

interface Tokens {
  keys: string[];
  starts: number[];
  ends: number[];
}

function tokenize(text: string, offset: number, settings: DiffSettings): Tokens {
  const tokens: Tokens = { keys: [], starts: [], ends: [] };
  for (const token of text.match(settings.granularity === "character" ? TOKENS.character : TOKENS.word) ?? []) {
    offset += token.length;
    if (settings.ignoreWhitespace && token.trim() === "") continue;
    tokens.keys.push(settings.ignoreCase ? token.toLowerCase() : token);
    tokens.starts.push(offset - token.length);
    tokens.ends.push(offset);
  }
  return tokens;
}

/** Turns ranges of tokens into ranges of text. Those with only a space between them read better as one. */
function textRanges(text: string, tokens: Tokens, tokenRanges: DiffMark[]): DiffMark[] {
  const ranges: DiffMark[] = [];
  for (const [first, end] of tokenRanges) {
    if (first === end) continue;
    const last = ranges.at(-1);
    if (last && text.slice(last[1], tokens.starts[first]).trim() === "") last[1] = tokens.ends[end - 1];
    else ranges.push([tokens.starts[first], tokens.ends[end - 1]]);
  }
  return ranges;
}

function byLine(lines: readonly string[], ranges: DiffMark[]): DiffMark[][] {
  let [offset, next] = [0, 0];
  return lines.map(({ length }) => {
    const marks: DiffMark[] = [];
    while (next < ranges.length && ranges[next][1] <= offset) next++;
    for (let i = next; i < ranges.length && ranges[i][0] < offset + length; i++) {
      const mark: DiffMark = [Math.max(0, ranges[i][0] - offset), Math.min(length, ranges[i][1] - offset)];
      if (mark[0] < mark[1]) marks.push(mark);
    }
    offset += length + 1;
    return marks;
  });
}
