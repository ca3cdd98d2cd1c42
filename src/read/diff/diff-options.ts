import { checkChoice, checkCount, checkOptionNames } from "../../base/options-check";

/** How a diff is shown. None of these affects `changes`, `isEmpty` or the JSON patch, which are always exact. */
export interface DiffOptions {
  /** What is marked inside changed lines; `"line"` marks nothing. Default: `"word"`. */
  granularity?: "line" | "word" | "character";
  /** Unchanged lines shown around a change; `Infinity` shows them all. Default: 3. */
  contextLines?: number;
  /** Hides differences in white space. */
  ignoreWhitespace?: boolean;
  /** Hides differences between upper and lower case. */
  ignoreCase?: boolean;
  /** Compares and shows strings without their HTML tags. */
  stripTags?: boolean;
  /** For `toText()`. Default: `"unified"`. */
  format?: "unified" | "context";
  /** For `toText()`: colours for a terminal. */
  color?: boolean;
  /** For `toHtml()`. Default: `"inline"`. */
  layout?: "inline" | "side-by-side";
}

export type DiffSettings = Readonly<Required<DiffOptions>>;

const DEFAULTS: DiffSettings = {
  granularity: "word",
  contextLines: 3,
  ignoreWhitespace: false,
  ignoreCase: false,
  stripTags: false,
  format: "unified",
  color: false,
  layout: "inline",
};

export const DIFF_OPTION_NAMES = Object.keys(DEFAULTS) as readonly (keyof DiffOptions)[];

/** Checks `options` and fills in what they leave open from `base`. */
export function diffSettings(call: string, options: DiffOptions = {}, base = DEFAULTS): DiffSettings {
  checkOptionNames(call, options, DIFF_OPTION_NAMES);
  checkChoice(call, "granularity", options.granularity, ["line", "word", "character"]);
  checkChoice(call, "format", options.format, ["unified", "context"]);
  checkChoice(call, "layout", options.layout, ["inline", "side-by-side"]);
  if (options.contextLines !== Infinity) checkCount(call, "contextLines", options.contextLines);
  for (const name of ["ignoreWhitespace", "ignoreCase", "stripTags", "color"] as const) {
    checkChoice(call, name, options[name], [true, false]);
  }
  return { ...base, ...Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)) };
}
