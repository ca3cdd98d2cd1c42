// Installs the packed package in an empty ESM project with Nest 12 and Fastify, and runs scripts/integrations there.
// Usage: node scripts/check-integrations.mjs. Needs `npm run build` first, and the npm registry.
import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
const project = mkdtempSync(join(tmpdir(), "typeorm-versioned-integrations-"));
const run = (program, args, cwd = project) => execFileSync(program, args, { cwd, stdio: "inherit" });

const PACKAGES = [
  ...["common", "core", "platform-express", "platform-fastify", "typeorm"].map((name) => `@nestjs/${name}@12`),
  "@types/node@20",
  "fastify@5",
  "reflect-metadata@0.2",
  "rxjs@7",
  "ts-node@10",
  "tsx@4",
  "typeorm@1",
  "typescript@5.9",
];

try {
  cpSync(join(root, "scripts/integrations"), project, { recursive: true });
  writeFileSync(join(project, "package.json"), JSON.stringify({ private: true, type: "module" }));
  run("npm", ["pack", "--ignore-scripts", "--loglevel=error", "--pack-destination", project], root);
  const packed = readdirSync(project).find((file) => file.endsWith(".tgz"));
  run("npm", [
    "install",
    "--ignore-scripts",
    "--no-audit",
    "--no-fund",
    "--loglevel=error",
    `./${packed}`,
    ...PACKAGES,
  ]);
  // Compiling the driver again would take minutes.
  symlinkSync(join(root, "node_modules/better-sqlite3"), join(project, "node_modules/better-sqlite3"), "junction");

  run(process.execPath, ["node_modules/typescript/bin/tsc"]);
  run(process.execPath, ["--test", "--test-reporter=spec", "build/servers.js", "build/command-line.js"]);
} finally {
  rmSync(project, { recursive: true, force: true });
}
