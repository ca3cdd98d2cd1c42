// Installs the package into empty projects outside the checkout, from `npm pack` and from a git URL (which sees only
// what is committed), then compiles and runs the README's example in each as CommonJS and as ESM.
// Needs `npm run build` first, and the npm registry.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { readmeExample } from "./code-blocks";

const ROOT = join(__dirname, "..");
const example = readmeExample();
const folder = mkdtempSync(join(tmpdir(), "typeorm-versioned-package-"));

// To build a git dependency, npm installs its devDependencies, which would compile both SQLite drivers once more.
// This shell runs our own scripts, `prepare` among them, and passes over those of other packages.
const SHELL = join(folder, "shell");
writeFileSync(SHELL, '#!/bin/sh\n[ "$npm_package_name" != typeorm-versioned ] || exec sh "$@"\n', { mode: 0o755 });

// Loading the package in both ways must give the same objects, or the decorators' registry would exist twice.
const SAME_EXPORTS = `
  import assert from "node:assert/strict";
  import { createRequire } from "node:module";
  for (const name of ["typeorm-versioned", "typeorm-versioned/viewer"]) {
    const [imported, required] = [await import(name), createRequire(process.cwd() + "/")(name)];
    for (const key of Object.keys(required)) assert.equal(imported[key], required[key], name + ": " + key);
  }`;

function run(cwd: string, command: string, ...parameters: string[]): string {
  // The settings that `npm run` exports describe this checkout, not the project in `cwd`.
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(package|config_local)/.test(name)),
  );
  return execFileSync(command, parameters, { cwd, env, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });
}

function installedVersion(name: string): string {
  return `${name}@${JSON.parse(readFileSync(join(ROOT, "node_modules", name, "package.json"), "utf8")).version}`;
}

function check(project: string, source: string, typeorm: string): void {
  mkdirSync(project);
  writeFileSync(join(project, "package.json"), JSON.stringify({ private: true }));
  const packages = [source, `typeorm@npm:${typeorm}`, installedVersion("@types/node")];
  run(project, "npm", "install", "--prefer-offline", `--script-shell=${SHELL}`, "--no-audit", "--no-fund", ...packages);
  // The driver that the checkout has compiled already: another build takes minutes and proves nothing of ours.
  symlinkSync(join(ROOT, "node_modules/better-sqlite3"), join(project, "node_modules/better-sqlite3"), "junction");

  const files = ["example.cts", "example.mts"];
  for (const file of files) writeFileSync(join(project, file), example.code);
  const compilerOptions = {
    strict: true,
    target: "ES2022",
    module: "node16",
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    skipLibCheck: true,
  };
  writeFileSync(join(project, "tsconfig.json"), JSON.stringify({ compilerOptions, files }));
  run(project, process.execPath, require.resolve("typescript/bin/tsc"));

  for (const file of ["example.cjs", "example.mjs"]) {
    assert.equal(run(project, process.execPath, file).trim(), example.output.trim());
  }
  run(project, process.execPath, "--input-type=module", "--eval", SAME_EXPORTS);
  assert.match(run(project, join(project, "node_modules/.bin/typeorm-versioned"), "--help"), /Usage:/);
  console.log(`${source} runs the README's example on ${typeorm}, from CommonJS and from ESM.`);
}

function typeormIn(folder: string): string {
  return installedVersion(folder).replace(folder, "typeorm");
}

try {
  const packed = run(ROOT, "npm", "pack", "--ignore-scripts", "--loglevel=warn", "--pack-destination", folder);
  check(join(folder, "packed"), join(folder, packed.trim()), typeormIn("typeorm"));
  const commit = run(ROOT, "git", "rev-parse", "HEAD").trim();
  check(join(folder, "cloned"), `git+${pathToFileURL(ROOT).href}#${commit}`, typeormIn("typeorm-0.3"));
} finally {
  rmSync(folder, { recursive: true, force: true });
}
