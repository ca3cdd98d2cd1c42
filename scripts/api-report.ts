// Compares the public API of the build with api-report.md, or with --write updates that file.
// Either way it fails if the build has lost or narrowed anything that a release offered.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createTwoFilesPatch } from "diff";
import { format, resolveConfig } from "prettier";
import ts from "typescript";
import { apiLosses } from "./api-losses";

const ROOT = join(__dirname, "..");
const REPORT = join(ROOT, "api-report.md");
/** The commits that were released. Their reports are read from git, where no later change can touch them. */
const RELEASES = ["97d4b1b"];

const manifest = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
const entries = Object.entries<{ types?: string }>(manifest.exports).flatMap(([subpath, { types }]) =>
  types ? [{ name: manifest.name + subpath.slice(1), path: join(ROOT, types) }] : [],
);
const program = ts.createProgram(
  entries.map((entry) => entry.path),
  { module: ts.ModuleKind.Node16, types: [] },
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });
const reported = new Set<ts.Symbol>();

function resolve(symbol: ts.Symbol): ts.Symbol {
  return symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
}

/** The top-level statements of this package that declare `symbol`. */
function statementsOf(symbol: ts.Symbol): ts.Node[] {
  return (symbol.declarations ?? [])
    .map((node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node))
    .filter(({ parent }) => parent && ts.isSourceFile(parent) && !program.isSourceFileFromExternalLibrary(parent))
    .filter((node) => !program.isSourceFileDefaultLibrary(node.getSourceFile()));
}

function print(symbol: ts.Symbol, exported: boolean): string {
  return statementsOf(symbol)
    .map((node) => printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile()))
    .map((text) => text.replace(/^(export )?/, exported ? "export " : "").replace(/^ *(private .*|#private;)\n/gm, ""))
    .join("\n");
}

/** The exports of an entry point, then the unexported types that they mention: those bind us just as much. */
function section({ name, path }: { name: string; path: string }): string {
  const file = program.getSourceFile(path);
  if (!file) throw new Error(`${path} is missing. Run "npm run build".`);
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(file)!).map(resolve);
  const mentioned: ts.Symbol[] = [];
  function visit(node: ts.Node): void {
    const found = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    const symbol = found && resolve(found);
    if (symbol && !reported.has(symbol) && statementsOf(symbol).length > 0) {
      reported.add(symbol);
      mentioned.push(symbol);
      statementsOf(symbol).forEach(visit);
    }
    ts.forEachChild(node, visit);
  }
  exported.forEach((symbol) => reported.add(symbol));
  exported.flatMap(statementsOf).forEach(visit);

  const block = (symbols: ts.Symbol[], isExported: boolean) => {
    const sorted = symbols.sort((a, b) => a.name.localeCompare(b.name, "en"));
    return "```typescript\n" + sorted.map((symbol) => print(symbol, isExported)).join("\n\n") + "\n```\n";
  };
  const rest = mentioned.length > 0 ? `\nMentioned above, but not exported:\n\n${block(mentioned, false)}` : "";
  return `## ${name}\n\n${block(exported, true)}${rest}`;
}

function checkReleases(report: string): void {
  for (const commit of RELEASES) {
    const released = execFileSync("git", ["show", `${commit}:api-report.md`], { cwd: ROOT, encoding: "utf8" });
    const losses = apiLosses(released, report);
    if (losses.length === 0) continue;
    console.error(`Programs written against ${commit} must keep working, but:\n  ${losses.join("\n  ")}`);
    process.exitCode = 1;
  }
}

async function main(): Promise<void> {
  const head = "# Public API\n\nWritten by `npm run api:report` and checked by `npm run api:check`.\n";
  const text = [head, ...entries.map(section)].join("\n");
  const report = await format(text, { ...(await resolveConfig(REPORT)), filepath: REPORT });
  checkReleases(report);
  if (process.argv.includes("--write")) return writeFileSync(REPORT, report);

  const committed = readFileSync(REPORT, "utf8");
  if (committed === report) return console.log("The public API matches api-report.md.");
  console.error(createTwoFilesPatch("api-report.md", "the build", committed, report));
  console.error('The public API has changed. If that is meant, run "npm run api:report" and commit the result.');
  process.exitCode = 1;
}

main();
