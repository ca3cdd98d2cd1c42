import { existsSync } from "node:fs";
import { basename, join } from "node:path";
import ts from "typescript";
import type { CodeBlock } from "../../../scripts/code-blocks";
import { ROOT } from "./compiler";
import { blocksOf } from "./pages";

export interface ExampleModule extends CodeBlock {
  path: string;
  source: string;
}

/** The files whose exports a page's examples may use. A later one hides names of an earlier one. */
export function contextFiles(page: string): string[] {
  return ["shared", basename(page, ".md")].map((name) => join(__dirname, "context", `${name}.ts`)).filter(existsSync);
}

/** Makes a module of each `ts` block of a page. */
export function exampleModules(page: string, contexts: ts.Program): ExampleModule[] {
  const blocks = blocksOf(page).filter((block) => block.language === "ts");
  return modulesOf(blocks, join(ROOT, page), contextFiles(page), contexts);
}

/** The modules' paths start with `stem`. What is added to a block goes at its end, which keeps the line numbers. */
export function modulesOf(blocks: CodeBlock[], stem: string, files: string[], contexts: ts.Program): ExampleModule[] {
  const checker = contexts.getTypeChecker();
  const importOf = new Map<string, string>();
  const offer = (name: string, exported: string, path: string) =>
    importOf.set(name, `import { ${exported} as ${name} } from ${JSON.stringify(path.replace(/\.ts$/, ""))};`);
  for (const path of files) {
    const module = checker.getSymbolAtLocation(contexts.getSourceFile(path)!)!;
    for (const { name } of checker.getExportsOfModule(module)) offer(name, name, path);
  }

  return blocks.map((block) => {
    const path = `${stem}.${block.line}.ts`;
    const code = block.code.replace(/^ *import [^;]* from "\.[^"]*";/gm, (statement) => statement.replace(/./g, ""));
    const declared = new Set(ts.createSourceFile(path, code, ts.ScriptTarget.Latest).statements.flatMap(declaredNames));
    const imports = [...new Set(code.match(/[\w$]+/g))].map((word) => (declared.has(word) ? "" : importOf.get(word)));
    // Under another name, because the block may export the plain one itself.
    const exports = [...declared].map((name) => `export { ${name} as example$${name} };`);
    for (const name of declared) offer(name, `example$${name}`, path);
    return { ...block, path, source: [code, ...imports, ...exports].join("\n") };
  });
}

function declaredNames(node: ts.Node): string[] {
  if (ts.isIdentifier(node)) return [node.text];
  if (ts.isVariableStatement(node)) return node.declarationList.declarations.flatMap(declaredNames);
  if (ts.isImportDeclaration(node)) {
    const { name, namedBindings } = node.importClause ?? {};
    return [name, namedBindings].flatMap((part) => (part ? declaredNames(part) : []));
  }
  if (ts.isModuleDeclaration(node)) return [];
  const { name, elements } = node as { name?: ts.Node; elements?: readonly ts.Node[] };
  return name ? declaredNames(name) : (elements ?? []).flatMap(declaredNames);
}
