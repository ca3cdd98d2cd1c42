/** Cuts a text, though not inside a character. */
export function shortened(text: string, most: number): string {
  return text.length <= most ? text : `${text.slice(0, most).replace(/[\ud800-\udbff]$/, "")}…`;
}

/** A text without line breaks and control characters, cut to a length. */
export function oneLine(text: string, most: number): string {
  return shortened(text.replace(/[\s\p{Cc}]+/gu, " ").trim(), most);
}
