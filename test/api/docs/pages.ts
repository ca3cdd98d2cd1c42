import { readdirSync } from "node:fs";
import { join } from "node:path";
import { type CodeBlock, codeBlocks } from "../../../scripts/code-blocks";
import { ROOT } from "./compiler";

/** The README and the pages of docs/. DOCS=cloning keeps only those whose name contains that word. */
export const pages = ["README.md", ...readdirSync(join(ROOT, "docs")).map((name) => `docs/${name}`)].filter(
  (page) => page.endsWith(".md") && page.includes(process.env.DOCS ?? ""),
);

export const blocksOf = (page: string): CodeBlock[] => codeBlocks(join(ROOT, page));
