// No part of a tag can match "<", so a tag that never closes is given up at the next one and the scan stays linear.
const MARKUP = /<!--[^]*?(?:-->|$)|<[/!]?([a-z][a-z0-9]*)(?![a-z0-9])(?:[^<>"']|"[^"<]*"|'[^'<]*')*>/gi;
const BLOCK =
  /^(?:article|blockquote|br|dd|div|dt|figure|footer|h[1-6]|header|hr|li|ol|p|pre|section|t[dhr]|table|ul)$/i;

/** The text of an HTML fragment, with a line to each block. It serves reading and is no sanitiser. */
export function stripTags(html: string): string {
  const blocks = [""];
  let position = 0;
  for (const match of html.matchAll(MARKUP)) {
    blocks[blocks.length - 1] += html.slice(position, match.index);
    position = match.index + match[0].length;
    if (BLOCK.test(match[1] ?? "")) blocks.push("");
  }
  blocks[blocks.length - 1] += html.slice(position);
  if (blocks.length === 1) return blocks[0];
  return blocks
    .map((block) => block.trim())
    .filter(Boolean)
    .join("\n");
}
