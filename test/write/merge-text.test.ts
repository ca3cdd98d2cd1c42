import fc from "fast-check";
import { mergeText } from "../../src/write/merge/merge-text";

const lines = (letters: string) => [...letters].join("\n");
const merged = (base: string, ours: string, theirs: string) => {
  const { text, clean } = mergeText(lines(base), lines(ours), lines(theirs));
  return clean ? text.replaceAll("\n", "") : "conflict";
};

describe("merging text by line", () => {
  it.each([
    ["edits of neighbouring lines", "abc", "Abc", "aBc", "ABc"],
    ["an edit of the last line and a line after it", "ab", "aB", "abc", "aBc"],
    ["an insertion before a removed line", "abc", "ac", "axbc", "axc"],
    ["one edit that both made, and one more", "abcd", "Abcd", "AbcD", "AbcD"],
    ["two edits of one line", "abc", "aXc", "aYc", "conflict"],
    ["an edit and a removal of one line", "abc", "aXc", "ac", "conflict"],
    ["two insertions at one place", "ab", "axb", "ayb", "conflict"],
    ["an insertion inside a removed block", "abcd", "ad", "abxcd", "conflict"],
    ["neighbours that would double a line", "ab", "aBc", "abc", "conflict"],
  ])("handles %s", (_, base, ours, theirs, expected) => {
    expect([merged(base, ours, theirs), merged(base, theirs, ours)]).toEqual([expected, expected]);
  });

  it("keeps line ends as they are", () => {
    expect(mergeText("a\r\nb\r\n", "A\r\nb\r\n", "a\r\nB\r\n").text).toBe("A\r\nB\r\n");
  });

  it("gives the changed side where only one changed or both agree, and is symmetric", () => {
    const text = fc.stringMatching(/^[a-e]{0,8}$/);
    const laws = fc.property(text, text, text, (base, one, other) => {
      expect([merged(base, one, base), merged(base, base, one), merged(base, one, one)]).toEqual([one, one, one]);
      expect(merged(base, one, other)).toBe(merged(base, other, one));
    });
    fc.assert(laws, { seed: 5, numRuns: 2000 });
  });

  it("merges edits at the two ends of 200,000 lines", () => {
    const middle = Array.from({ length: 200_000 }, (_, index) => index).join("\n");
    const { text, clean } = mergeText(`a\n${middle}\nz`, `A\n${middle}\nz`, `a\n${middle}\nZ`);
    expect([clean, text === `A\n${middle}\nZ`]).toEqual([true, true]);
  });
});
