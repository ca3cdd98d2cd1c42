// Control characters but the tab, Unicode's line separators, and the controls that reorder the text around them.
// eslint-disable-next-line no-control-regex
const UNSAFE = /[\x00-\x08\x0a-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]/;
const EACH_UNSAFE = new RegExp(UNSAFE, "g");

const spellings = new Map([
  ["\n", "\\n"],
  ["\r", "\\r"],
]);

/** Makes text safe to print as one line: what a terminal would act on is spelt out, as `\x1b` or `\n`. */
export function escapeTerminal(text: string): string {
  // Most lines are safe, and a test costs a fraction of a replacement that finds nothing.
  return UNSAFE.test(text) ? text.replace(EACH_UNSAFE, spell) : text;
}

function spell(character: string): string {
  let spelling = spellings.get(character);
  if (spelling === undefined) {
    const code = character.charCodeAt(0).toString(16).padStart(2, "0");
    spelling = code.length === 2 ? `\\x${code}` : `\\u${code}`;
    spellings.set(character, spelling);
  }
  return spelling;
}
