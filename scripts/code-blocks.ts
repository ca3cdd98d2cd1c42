import { readFileSync } from "node:fs";
import { join } from "node:path";

export interface CodeBlock {
  language: string;
  /** The line of the page on which the code starts. */
  line: number;
  code: string;
}

/** The fenced blocks of a Markdown file, those indented in a list among them. */
export function codeBlocks(path: string): CodeBlock[] {
  const text = readFileSync(path, "utf8");
  return [...text.matchAll(/^( *)```(\w*).*\r?\n([^]*?)^\1```/gm)].map((match) => ({
    language: match[2],
    line: text.slice(0, match.index).split("\n").length + 1,
    code: match[3],
  }));
}

/** The README's first example, which is a whole program, and the output that the README promises for it. */
export function readmeExample(): { code: string; output: string } {
  const blocks = codeBlocks(join(__dirname, "../README.md"));
  const index = blocks.findIndex((block) => block.language === "ts");
  return { code: blocks[index].code, output: blocks[index + 1].code };
}
