import { applyPatch } from "diff";
import fc from "fast-check";
import { applyPatch as applyJsonPatch } from "fast-json-patch";
import { type FieldKind, VersionDiff } from "../../src/read/diff/version-diff";

type Values = Record<string, unknown>;
const kinds = new Map<string, FieldKind>([
  ["settings", "json"],
  ["meta.extra", "json"],
  ["author", "reference"],
  ["tags", "links"],
]);
const diff = (from: Values, to: Values) =>
  new VersionDiff({ label: "v1", values: from }, { label: "v2", values: to }, kinds);
const runs = { seed: 6902, numRuns: 1000 };

const textOf = (...parts: string[]) =>
  fc.array(fc.constantFrom(...parts), { maxLength: 60, size: "max" }).map((all) => all.join(""));
const anyText = textOf("\n", "\n", "a\n", "b\n", "word", " ", "\t", "😀", "😁", "é", "--- ", "+", "@@", "\\");
const applyText = (from: string, patch: string) => applyPatch(`${from}\n`, patch);
const applyJson = (from: Values, d: VersionDiff) => applyJsonPatch(asDocument(from), d.toJsonPatch(), true).newDocument;

function asDocument(values: Values): Values {
  const document: any = {};
  for (const [field, value] of Object.entries(values)) {
    const keys = field.split(".");
    keys.slice(0, -1).reduce((holder, key) => (holder[key] ??= {}), document)[keys.at(-1)!] = value;
  }
  return JSON.parse(JSON.stringify(document));
}

describe("for any two values", () => {
  it("the unified text applies to the old one and gives the new one", () => {
    fc.assert(
      fc.property(anyText, anyText, fc.constantFrom(0, 1, 3, Infinity), (from, to, contextLines) => {
        expect(applyText(from, diff({ a: from }, { a: to }).toText({ contextLines }))).toBe(`${to}\n`);
      }),
      runs,
    );
  });

  it("the JSON patch applies to the old state and gives the new one", () => {
    const { json } = fc.letrec((tie) => ({
      json: fc.oneof(
        { maxDepth: 3 },
        fc.constantFrom(null, 0, 1, "1", true),
        fc.array(tie("json"), { maxLength: 6 }),
        fc.dictionary(fc.constantFrom("a", "b", "", "0", "-", "a/b", "~1"), tie("json"), { maxKeys: 4 }),
      ),
    }));
    const state = fc.record(
      {
        title: anyText,
        settings: json,
        "meta.extra": json,
        "meta.deep.n": fc.nat(2),
        author: fc.option(fc.nat(2)),
        tags: fc.subarray([1, 2, 3, { a: 1 }]),
      },
      { requiredKeys: [] },
    );
    fc.assert(
      fc.property(state, state, (from, to) => void expect(applyJson(from, diff(from, to))).toEqual(asDocument(to))),
      runs,
    );
  });

  it("the marks cover all that changed and split no character", () => {
    fc.assert(
      fc.property(anyText, anyText, fc.constantFrom("word", "character"), (a, b, granularity) => {
        const [from, to] = [a, b].map((text) => text.replaceAll("\n", " "));
        fc.pre(from !== to);
        const [removed, added] = diff({ a: from }, { a: to })
          .toHunks({ granularity })[0]
          .hunks[0].lines.map((line) => {
            const cuts = [0, ...(line.marks ?? []).flat(), line.text.length];
            const parts = cuts.slice(1).map((end, i) => line.text.slice(cuts[i], end));
            expect(parts.join("")).toBe(line.text);
            for (const part of parts) expect(part).not.toMatch(/\p{Surrogate}/u);
            return parts
              .filter((_, i) => i % 2 === 0)
              .join("")
              .replace(/\s/g, "");
          });
        expect(removed).toBe(added);
      }),
      runs,
    );
  });

  it("a change is always shown, and without control characters", () => {
    const value = fc.anything({
      withBigInt: true,
      withDate: true,
      withMap: true,
      withSet: true,
      withTypedArray: true,
      stringUnit: "binary-ascii",
      maxDepth: 2,
    });
    fc.assert(
      fc.property(fc.constantFrom("a", "settings", "author", "tags"), value, value, (field, from, to) => {
        const d = diff({ [field]: from }, { [field]: to });
        expect(d.toText() === "").toBe(d.isEmpty);
        expect((d.toText() + d.toHtml()).replace(/[\n\t]/g, "")).not.toMatch(/\p{Control}/u);
      }),
      runs,
    );
  });
});

describe("large values", () => {
  const numbers = (count: number, seed: number) =>
    Array.from({ length: count }, () => (seed = (seed * 48271) % 2147483647) % 1000);
  const prose = (count: number, seed: number, separator: string) => numbers(count, seed).join(separator);

  it("stay exact when little changed", () => {
    const [lines, line] = [prose(60_000, 1, " and some text\n"), prose(250_000, 1, " ")];
    const d = diff(
      { lines: `a\n${lines}\nb`, line: `${line} old ${line}` },
      { lines: `A\n${lines}\nB`, line: `${line} new ${line}` },
    );
    const fields = d.toHunks();
    expect(fields.map((field) => [field.coarse, field.hunks.length])).toEqual([
      [false, 2],
      [false, 1],
    ]);
    expect(fields[1].hunks[0].lines.map(({ text, marks }) => text.slice(...marks![0]))).toEqual(["old", "new"]);
  });

  it("fall back to a coarser diff that says so and still applies", () => {
    const [from, to] = [prose(30_000, 1, "\n"), prose(30_000, 2, "\n")];
    const d = diff({ a: from }, { a: to });
    expect(d.toHunks()[0].coarse).toBe(true);
    expect(d.toText()).toMatch(/^# a: .*coarser/);
    expect(applyText(from, d.toText())).toBe(`${to}\n`);
    expect(d.toHtml()).toContain("coarser");
    expect(d.toHtml().match(/<tr>/g)).toHaveLength(2);
  });

  it("give up the marks of a huge line, but not those of the next field", () => {
    const d = diff({ a: prose(250_000, 1, " "), b: "x y" }, { a: prose(250_000, 2, " "), b: "x z" });
    const [a, b] = d.toHunks();
    expect([a.coarse, b.coarse, b.hunks[0].lines[0].marks]).toEqual([true, false, [[2, 3]]]);
  });

  it("share one budget over all fields, and spend it alike each time", () => {
    const state = (seed: number) =>
      Object.fromEntries(numbers(100, 1).map((_, i) => [`f${i}`, prose(500, seed + i, "\n")]));
    const d = diff(state(1), state(1000));
    const coarse = d.toHunks().map((field) => field.coarse);
    expect([coarse[0], coarse.at(-1)]).toEqual([false, true]);
    expect(d.toText()).toBe(d.toText());
  });

  it("compare JSON as a whole when too many paths changed", () => {
    const [from, to] = [{ settings: numbers(20_000, 1) }, { settings: numbers(20_000, 2) }];
    const d = diff(from, to);
    expect(d.toHunks().map((field) => [field.name, field.coarse])).toEqual([["settings", true]]);
    expect(applyJson(from, d)).toEqual(to);
  });
});
