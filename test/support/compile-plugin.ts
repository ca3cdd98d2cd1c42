import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join, relative, resolve } from "node:path";
import { ModuleKind, ScriptTarget, transpileModule } from "typescript";

const ROOT = resolve(__dirname, "../..");
const compilerOptions = {
  module: ModuleKind.CommonJS,
  target: ScriptTarget.ES2022,
  useDefineForClassFields: false,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
};

export const TYPEORM = dirname(require.resolve("typeorm"));

/**
 * Makes `folder` a project in which other processes find today's plugin and this run's TypeORM, and start fast.
 * `programs`, named without their extension, are compiled too, with what they import. Returns their new paths.
 */
export function compilePlugin(folder: string, ...programs: string[]): string[] {
  const output = (file: string) => join(folder, `${relative(ROOT, file)}.js`);
  const index = join(ROOT, "src/index");
  const files = new Set([index, ...programs]);
  for (const file of files) {
    const { outputText } = transpileModule(readFileSync(`${file}.ts`, "utf8"), { compilerOptions });
    for (const [, path] of outputText.matchAll(/require\("(\.[^"]+)"\)/g)) files.add(resolve(dirname(file), path));
    mkdirSync(dirname(output(file)), { recursive: true });
    writeFileSync(output(file), outputText);
  }
  const modules = join(folder, "node_modules");
  mkdirSync(modules);
  writeFileSync(join(modules, "typeorm-versioned.js"), `module.exports = require(${JSON.stringify(output(index))});`);
  symlinkSync(TYPEORM, join(modules, "typeorm"), "junction");
  symlinkSync(join(ROOT, "node_modules/diff"), join(modules, "diff"), "junction");
  return programs.map(output);
}

/** Where a compiled program finds the other packages. */
export const NODE_PATH = [join(ROOT, "node_modules"), process.env.NODE_PATH].filter(Boolean).join(delimiter);
