import { createRequire, isBuiltin, Module, register } from "node:module";
import { dirname, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type TypeScript from "typescript";

// ts-node leaves `paths` and `baseUrl` to others. The project's own compiler says which file an alias means.

type Compiler = typeof TypeScript;

/** The tsconfig.json whose aliases `file` may use: that of the working directory, or else the one nearest to it. */
export function projectWithAliases(file: string): string | undefined {
  const compiler = compilerOf(file);
  if (!compiler) return undefined;
  const given = process.env.TS_NODE_PROJECT ?? process.env.TSX_TSCONFIG_PATH;
  const nearest = (folder: string): string[] =>
    [compiler.findConfigFile(folder, (path) => compiler.sys.fileExists(path)) ?? []].flat();
  return (given ? [resolve(given)] : [process.cwd(), dirname(file)].flatMap(nearest)).find((project) => {
    const { paths, baseUrl } = optionsOf(compiler, project);
    return paths !== undefined || baseUrl !== undefined;
  });
}

/** Gives a function from what a module imports to the project's file, where that is an alias. */
export function aliasResolver(file: string, project: string): (name: string, importer: string) => string | undefined {
  const compiler = compilerOf(file)!;
  const options = optionsOf(compiler, project);
  return (name, importer) => {
    if (/^[./]|^file:/.test(name) || isBuiltin(name) || !/\.[cm]?tsx?$/.test(importer)) return undefined;
    const found = compiler.resolveModuleName(name, importer, options, compiler.sys).resolvedModule;
    const isSource = found && !found.isExternalLibraryImport && !/\.d\.[cm]?ts$/.test(found.resolvedFileName);
    return isSource ? found.resolvedFileName : undefined;
  };
}

export function resolveAliasesInCommonJs(file: string, project: string): void {
  const fileOf = aliasResolver(file, project);
  type Resolve = (name: string, parent?: { filename?: string | null }, ...rest: unknown[]) => string;
  // The one hook for require() that Node 20 has.
  const loader = Module as unknown as { _resolveFilename: Resolve };
  const next = loader._resolveFilename;
  loader._resolveFilename = (name, parent, ...rest) =>
    next.call(loader, fileOf(name, parent?.filename ?? "") ?? name, parent, ...rest);
}

/** Hooks run in a thread of their own, which loads this module again. */
export function resolveAliasesInEsm(file: string, project: string): void {
  const hooks = `
    import { createRequire } from "node:module";
    import { fileURLToPath, pathToFileURL } from "node:url";
    let fileOf;
    export function initialize({ self, file, project }) {
      fileOf = createRequire(self)(self).aliasResolver(file, project);
    }
    export function resolve(name, context, next) {
      const found = context.parentURL?.startsWith("file:") && fileOf(name, fileURLToPath(context.parentURL));
      return next(found ? pathToFileURL(found).href : name, context);
    }`;
  const data = { self: __filename, file, project };
  register(`data:text/javascript,${encodeURIComponent(hooks)}`, { parentURL: pathToFileURL(file), data });
}

function compilerOf(file: string): Compiler | undefined {
  try {
    const compiler = createRequire(file)("typescript") as Partial<Compiler>;
    return compiler.resolveModuleName && (compiler as Compiler);
  } catch {
    return undefined;
  }
}

/** With all that it `extends`. A faulty file is left to the loader, which reports it. */
function optionsOf(compiler: Compiler, project: string): TypeScript.CompilerOptions {
  const host = { ...compiler.sys, readDirectory: () => [], onUnRecoverableConfigFileDiagnostic: () => undefined };
  return compiler.getParsedCommandLineOfConfigFile(project, undefined, host)?.options ?? {};
}
