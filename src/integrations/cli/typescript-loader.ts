import { existsSync, readFileSync } from "node:fs";
import { createRequire, register } from "node:module";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { projectWithAliases, resolveAliasesInCommonJs, resolveAliasesInEsm } from "./path-aliases";

// Hooks run in a thread of their own, from which ts-node's errors arrive without their text.
const PLAIN_ERRORS = `export const load = (url, context, next) =>
  next(url, context).catch((error) => Promise.reject(error?.diagnosticText ? new Error(error.diagnosticText) : error));`;

/**
 * Lets Node load `file` with the compiler that its project has installed. ts-node comes first: tsx does not emit the
 * decorator metadata from which TypeORM infers column types. Returns false if the project has neither.
 */
export async function enableTypeScript(file: string): Promise<boolean> {
  const project = projectWithAliases(file);
  if (!project) return enableCompiler(file);
  process.env.TS_NODE_PROJECT ??= project;
  process.env.TSX_TSCONFIG_PATH ??= project;
  const isEnabled = await enableCompiler(file);
  (isEsm(file) ? resolveAliasesInEsm : resolveAliasesInCommonJs)(file, project);
  return isEnabled;
}

async function enableCompiler(file: string): Promise<boolean> {
  const require = createRequire(file);
  // Started through ts-node, tsx or the like. Compiling twice would break the output of the first.
  if (
    require.extensions[".ts"] ||
    /\b(ts-node|tsx)\b/.test([...process.execArgv, process.env.NODE_OPTIONS].join(" "))
  ) {
    return true;
  }
  const installed = (name: string) => require.resolve.paths(name)?.some((folder) => existsSync(join(folder, name)));

  if (!installed("ts-node")) {
    if (!installed("tsx")) return false;
    await import(pathToFileURL(require.resolve("tsx")).href);
  } else if (isEsm(file)) {
    register("ts-node/esm", pathToFileURL(file));
    register(`data:text/javascript,${encodeURIComponent(PLAIN_ERRORS)}`);
  } else {
    require("ts-node/register");
  }
  return true;
}

function isEsm(file: string): boolean {
  if (!file.endsWith(".ts")) return file.endsWith(".mts");
  for (let folder = dirname(file); ; folder = dirname(folder)) {
    const manifest = join(folder, "package.json");
    if (existsSync(manifest))
      return (JSON.parse(readFileSync(manifest, "utf8")) as { type?: string }).type === "module";
    if (folder === dirname(folder)) return false;
  }
}
