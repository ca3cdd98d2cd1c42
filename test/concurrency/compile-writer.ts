import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join, relative, resolve } from "node:path";
import { ModuleKind, ScriptTarget, transpileModule } from "typescript";

const ROOT = resolve(__dirname, "../..");
const compilerOptions = { module: ModuleKind.CommonJS, target: ScriptTarget.ES2022, useDefineForClassFields: false };

/** Compiles writer.ts and what it imports into `folder`, against this run's TypeORM, so that each process starts fast. */
export function compileWriter(folder: string): string {
  const output = (file: string) => join(folder, `${relative(ROOT, file)}.js`);
  const [writer, index] = [join(__dirname, "writer"), join(ROOT, "src/index")];
  const files = new Set([writer, index]);
  for (const file of files) {
    const { outputText } = transpileModule(readFileSync(`${file}.ts`, "utf8"), { compilerOptions });
    for (const [, path] of outputText.matchAll(/require\("(\.[^"]+)"\)/g)) files.add(resolve(dirname(file), path));
    mkdirSync(dirname(output(file)), { recursive: true });
    writeFileSync(output(file), outputText);
  }
  const modules = join(folder, "node_modules");
  mkdirSync(modules);
  writeFileSync(join(modules, "typeorm-versioned.js"), `module.exports = require(${JSON.stringify(output(index))});`);
  symlinkSync(dirname(require.resolve("typeorm")), join(modules, "typeorm"), "junction");
  return output(writer);
}

/** Where the compiled program finds the other packages. */
export const NODE_PATH = [join(ROOT, "node_modules"), process.env.NODE_PATH].filter(Boolean).join(delimiter);
