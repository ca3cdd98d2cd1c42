import { runInNewContext } from "node:vm";
import { sameValue } from "../../src/base/same-value";
import { diffStylesheet } from "../../src/read/diff/stylesheet";
import { type DiffOptions, type FieldKind, VersionDiff } from "../../src/read/diff/version-diff";

type Values = Record<string, unknown>;
const kinds = new Map<string, FieldKind>([
  ["settings", "json"],
  ["author", "reference"],
  ["tags", "links"],
]);
const diff = (from: Values, to: Values, options?: DiffOptions) =>
  new VersionDiff({ label: "v1", values: from }, { label: "v2", values: to }, kinds, options);
const text = (...lines: string[]) => `${lines.join("\n")}\n`;
const lines = (d: VersionDiff) => d.toHunks().flatMap((field) => field.hunks.flatMap((hunk) => hunk.lines));
const shown = (from: unknown, to: unknown) => lines(diff({ a: from }, { a: to })).map((line) => line.text);
const marked = (from: string, to: string, options?: DiffOptions) =>
  lines(diff({ a: from }, { a: to }, options)).map((line) =>
    (line.marks ?? []).map((mark) => line.text.slice(...mark)),
  );

class Money {
  readonly #cents: number;
  constructor(cents: number) {
    this.#cents = cents;
  }
  toString() {
    return `${this.#cents} cents`;
  }
}

describe("sameValue", () => {
  const cycle = (n: number) => {
    const value: Values = { n };
    return Object.assign(value, { self: value });
  };

  it.each<[string, unknown, unknown]>([
    ["NaN", NaN, NaN],
    ["keys in another order", { a: 1, b: [2n] }, { b: [2n], a: 1, c: undefined }],
    ["values of another realm", [new Date(5), Buffer.of(1)], runInNewContext("[new Date(5), Uint8Array.of(1)]")],
    [
      "sets and maps in another order",
      [new Set([{ a: 1 }, 2]), new Map([[1, 2]])],
      [new Set([2, { a: 1 }]), new Map([[1, 2]])],
    ],
    ["private state", new Money(1), new Money(1)],
    ["empty objects", {}, Object.create(null)],
    ["cycles", cycle(1), cycle(1)],
  ])("finds %s equal", (_, a, b) => expect([sameValue(a, b), sameValue(b, a)]).toEqual([true, true]));

  it.each<[unknown, unknown]>([
    [null, undefined],
    [1, "1"],
    [1, 1n],
    [[], {}],
    [
      [1, 2],
      [2, 1],
    ],
    [{ a: null }, {}],
    [new Date(1), new Date(2)],
    [new Date(1), {}],
    [Buffer.of(1), Buffer.of(2)],
    [Buffer.of(1), { 0: 1 }],
    [new Set([1]), new Set([2])],
    [new Money(1), new Money(2)],
    [new URL("file:///a"), new URL("file:///b")],
    [cycle(1), cycle(2)],
  ])("tells %p from %p", (a, b) => expect([sameValue(a, b), sameValue(b, a)]).toEqual([false, false]));
});

describe("changes", () => {
  it("holds the decoded values of the fields that differ", () => {
    const d = diff({ id: 1, at: new Date(1), gone: null }, { id: 1, at: new Date(2), "address.city": "Oslo" });
    expect(d.isEmpty).toBe(false);
    expect(d.changes).toStrictEqual({
      at: { old: new Date(1), new: new Date(2) },
      gone: { old: null, new: null },
      "address.city": { old: null, new: "Oslo" },
    });
  });

  it("is empty when only the order of JSON keys or links differs", () => {
    const d = diff(
      { settings: { a: 1, b: 2 }, tags: [1, { x: 1, y: 2 }] },
      { settings: { b: 2, a: 1 }, tags: [{ y: 2, x: 1 }, 1] },
    );
    expect([d.isEmpty, d.changes, d.toText(), d.toHunks(), d.toJsonPatch()]).toEqual([true, {}, "", [], []]);
    expect(d.toHtml()).toContain("No differences.");
  });
});

describe("toText", () => {
  const d = diff({ body: "a\nb\nc\nd\ne\nf" }, { body: "a\nB\nc\nd\ne\nf\ng" }, { contextLines: 1 });

  it("writes a unified diff", () => {
    expect(d.toText()).toBe(
      text("--- body\tv1", "+++ body\tv2", "@@ -1,3 +1,3 @@", " a", "-b", "+B", " c", "@@ -6 +6,2 @@", " f", "+g"),
    );
  });

  it("writes a context diff", () => {
    expect(d.toText({ format: "context" })).toBe(
      text("*** body\tv1", "--- body\tv2") +
        text("***************", "*** 1,3 ****", "  a", "! b", "  c", "--- 1,3 ----", "  a", "! B", "  c") +
        text("***************", "*** 6 ****", "--- 6,7 ----", "  f", "+ g"),
    );
  });

  it("lets a call override the diff's options, except with undefined", () => {
    expect(d.toText({ contextLines: Infinity })).toContain("@@ -1,6 +1,7 @@");
    expect(d.toText({ contextLines: undefined })).toBe(d.toText());
  });

  it("colours lines and highlights words on request", () => {
    expect(diff({ a: "one two" }, { a: "one 2" }).toText({ color: true })).toContain(
      text("\x1b[31m-one \x1b[7mtwo\x1b[27m\x1b[0m", "\x1b[32m+one \x1b[7m2\x1b[27m\x1b[0m"),
    );
  });

  it("says that a field is absent, which is not null or empty", () => {
    expect(diff({ b: null }, { a: "" }).toText()).toBe(
      text(
        "--- b\tv1",
        "+++ b\tv2, absent",
        "@@ -1 +0,0 @@",
        "-null",
        "--- a\tv1, absent",
        "+++ a\tv2",
        "@@ -0,0 +1 @@",
        "+",
      ),
    );
  });

  it("spells out control characters in values, names and labels", () => {
    const raw = "\x1b[2J\x9b\r\u202e";
    const side = (value: string) => ({ label: `${raw}\n`, values: { [raw]: value } });
    const safe = String.raw`\x1b[2J\x9b\r\u202e`;
    expect(new VersionDiff(side("x"), side(raw), kinds).toText()).toBe(
      text(`--- ${safe}\t${safe}\\n`, `+++ ${safe}\t${safe}\\n`, "@@ -1 +1 @@", "-x", `+${safe}`),
    );
  });

  it("shows carriage returns only where line endings differ", () => {
    expect(diff({ a: "x\r\ny" }, { a: "x\r\nz" }).toText()).toContain(text(" x", "-y", "+z"));
    expect(diff({ a: "x\r\ny" }, { a: "x\ny" }).toText()).toContain(text("-x\\r", "+x", " y"));
  });
});

describe("values", () => {
  it.each<[unknown, unknown, string[]]>([
    [new Date(0), new Date(NaN), ["1970-01-01T00:00:00.000Z", "Invalid Date"]],
    [2n ** 64n, NaN, ["18446744073709551616", "NaN"]],
    [Buffer.of(0, 255), null, ["00ff", "null"]],
    [new Money(1), new Money(2), ["1 cents", "2 cents"]],
    [null, "null", ["null", "'null'"]],
    [1, 1n, ["1", "1n"]],
    [["x"], ["y"], ["[", '  "x"', '  "y"', "]"]],
  ])("shows %p against %p", (from, to, expected) => expect(shown(from, to)).toEqual(expected));

  it("compares JSON by path", () => {
    const from = { theme: { size: 1 }, list: ["a", "b", "c", "d"], "a b": true };
    const fields = diff({ settings: from }, { settings: { theme: { size: "1" }, list: ["new", "a", "d"] } }).toHunks();
    expect(fields.map((f) => [f.name, f.status, ...f.hunks[0].lines.map((line) => line.text)])).toEqual([
      ['settings["a b"]', "removed", "true"],
      ["settings.list[0]", "added", '"new"'],
      ["settings.list[1]", "removed", '"b"'],
      ["settings.list[2]", "removed", '"c"'],
      ["settings.theme.size", "changed", "1", '"1"'],
    ]);
  });

  it("compares relations as added and removed keys", () => {
    const d = diff({ author: null, tags: [1, 2, { a: 1, b: 2 }] }, { author: 7, tags: [3, 2] });
    expect(d.toHunks().map((field) => field.keys)).toEqual([
      { added: [7], removed: [] },
      { added: [3], removed: [1, { a: 1, b: 2 }] },
    ]);
    expect(d.toText()).toContain(text("@@ -1,2 +1 @@", "-1", '-{"a":1,"b":2}', "+3"));
    expect(diff({}, { tags: [] }).toText()).toContain("+[]");
  });

  it("serialises to JSON whatever the values are", () => {
    const hunk = { oldStart: 1, oldLines: 0, newStart: 1, newLines: 1, lines: [{ type: "added", text: "5" }] };
    expect(JSON.parse(JSON.stringify(diff({}, { n: 5n })))).toEqual({
      from: "v1",
      to: "v2",
      isEmpty: false,
      fields: [{ field: "n", path: [], name: "n", kind: "value", status: "added", coarse: false, hunks: [hunk] }],
    });
  });
});

describe("toJsonPatch", () => {
  it("addresses embeddeds and JSON by pointer, and encodes what JSON lacks", () => {
    const to = { settings: { "a/~": 2 }, "address.city": "Oslo", data: Buffer.from("hi"), n: 1n };
    expect(diff({ settings: { "a/~": 1 }, gone: 1, n: 0n }, to).toJsonPatch()).toEqual([
      { op: "remove", path: "/gone" },
      { op: "add", path: "/address", value: {} },
      { op: "replace", path: "/settings/a~1~0", value: 2 },
      { op: "replace", path: "/n", value: "1" },
      { op: "add", path: "/address/city", value: "Oslo" },
      { op: "add", path: "/data", value: "aGk=" },
    ]);
  });

  it("treats keys named like built-in properties as data", () => {
    expect(diff({ settings: {} }, { settings: JSON.parse('{"__proto__":1,"toString":2}') }).toJsonPatch()).toEqual([
      { op: "add", path: "/settings/__proto__", value: 1 },
      { op: "add", path: "/settings/toString", value: 2 },
    ]);
  });
});

describe("options", () => {
  it("marks words, characters or nothing", () => {
    expect(marked("a naïve cat sat", "a naïve cut sat")).toEqual([["cat"], ["cut"]]);
    expect(marked("a cat 👍🏻", "a cut 👍🏿", { granularity: "character" })).toEqual([
      ["a", "👍🏻"],
      ["u", "👍🏿"],
    ]);
    expect(marked("a cat", "a cut", { granularity: "line" })).toEqual([[], []]);
    expect(marked("今日は晴れ", "今日は雨")).toEqual([["晴れ"], ["雨"]]);
  });

  it.each<[DiffOptions, string, string]>([
    [{ ignoreCase: true }, "Élan", "éLAN"],
    [{ ignoreWhitespace: true }, "a b\nc", " a  b c\n"],
    [{ stripTags: true }, '<p title="a>b">x <b>y</b></p><!-- z -->', "<div>x y</div>"],
  ])("%j hides a difference from the formats, but not from changes or the patch", (options, from, to) => {
    const d = diff({ a: from, settings: { a: from } }, { a: to, settings: { a: to } }, options);
    expect([d.toText(), d.isEmpty, d.toJsonPatch().length]).toEqual(["", false, 2]);
  });

  it("leaves what is ignored unmarked in a line that changed", () => {
    expect(marked("One  two x", "one two y", { ignoreCase: true, ignoreWhitespace: true })).toEqual([["x"], ["y"]]);
  });

  it("strips tags to a line for each block, and keeps a lone <", () => {
    const d = diff({ a: "<p>1 < 2</p><p>old</p>" }, { a: "<p>1 < 2</p>\n<p>new</p>" }, { stripTags: true });
    expect(d.toText()).toContain(text(" 1 < 2", "-old", "+new"));
  });

  it.each<any>([
    { colour: true },
    { contextLines: -1 },
    { granularity: "x" },
    { format: "x" },
    { layout: "x" },
    { color: 1 },
    null,
  ])("refuses %j", (options) => {
    const refusal = expect.objectContaining({ name: "VersioningError", code: "INVALID_OPTION" });
    expect(() => diff({}, {}, options)).toThrow(refusal);
    for (const method of ["toText", "toHtml", "toHunks"] as const)
      expect(() => diff({}, {})[method](options)).toThrow(refusal);
  });
});

describe("toHtml", () => {
  const d = diff({ a: "same\nold word" }, { a: "SAME\nnew word\nmore" }, { ignoreCase: true });
  const cells = (html: string) =>
    [...html.matchAll(/<tr>(.*)<\/tr>/g)].map(([, row]) =>
      [...row.matchAll(/<td.*?>(.*?)<\/td>/g)].map(([, cell]) => cell),
    );

  it("lays lines out inline or side by side, numbered and marked", () => {
    expect(cells(d.toHtml())).toEqual([
      ["1", "1", "same"],
      ["2", "", "<del>old</del> word"],
      ["", "2", "<ins>new</ins> word"],
      ["", "3", "<ins>more</ins>"],
    ]);
    expect(cells(d.toHtml({ layout: "side-by-side" }))).toEqual([
      ["1", "same", "1", "SAME"],
      ["2", "<del>old</del> word", "2", "<ins>new</ins> word"],
      ["", "", "3", "<ins>more</ins>"],
    ]);
  });

  it.each(["inline", "side-by-side"] as const)("escapes values, keys, names and labels (%s)", (layout) => {
    const raw = `<img src="x" alt='&'>`;
    const side = (n: number) => ({
      label: raw,
      values: { [raw]: `${raw}\n${raw}${n}`, settings: { [raw]: n }, tags: [raw + n] },
    });
    const html = new VersionDiff(side(1), side(2), kinds).toHtml({ layout });
    const ownMarkup = /<\/?(div|span|table|caption|colgroup|col|tbody|tr|td|ins|del)( (class|colspan)="[\w -]+")?>/g;
    expect(html.replace(ownMarkup, "")).not.toMatch(/[<>"']/);
    expect(html).toContain("&lt;img src=&quot;x&quot; alt=&#39;&amp;&#39;&gt;");
  });

  it("comes with a stylesheet for light and dark that loads nothing", () => {
    expect(diffStylesheet).toContain("prefers-color-scheme: dark");
    expect(diffStylesheet).not.toMatch(/url\(|@import/);
  });
});
