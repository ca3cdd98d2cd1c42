import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { stripVTControlCharacters } from "node:util";
import ts from "typescript";
import { describeEachDatabase, exactDriver } from "../support/databases";

const ROOT = join(__dirname, "../..");
const TYPEORM = dirname(require.resolve("typeorm"));
let project: string;

// A project of its own, so that TypeORM's real command line finds today's source and this run's TypeORM.
beforeAll(() => {
  project = mkdtempSync(join(tmpdir(), "versioned-migration-"));
  const modules = join(project, "node_modules");
  const compilerOptions = { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2021, esModuleInterop: true };
  for (const folder of ["decorators", "entities", "subscribers", "src"]) {
    for (const file of readdirSync(join(ROOT, folder), { recursive: true, encoding: "utf8" })) {
      if (!file.endsWith(".ts")) continue;
      const target = join(modules, "typeorm-versioned", folder, file.replace(/ts$/, "js"));
      mkdirSync(dirname(target), { recursive: true });
      writeFileSync(target, ts.transpile(readFileSync(join(ROOT, folder, file), "utf8"), compilerOptions));
    }
  }
  writeFileSync(join(modules, "typeorm-versioned/package.json"), JSON.stringify({ main: "src/index.js" }));
  symlinkSync(TYPEORM, join(modules, "typeorm"), "junction");
  symlinkSync(join(ROOT, "node_modules/diff"), join(modules, "diff"), "junction");
}, 120_000);
afterAll(() => rmSync(project, { recursive: true, force: true }));

describeEachDatabase("typeorm migration:generate", (db) => {
  it("creates the version table once, and then finds nothing to change", () => {
    const migrations = join(project, db.kind);
    writeFileSync(
      join(project, "data-source.js"),
      `const { DataSource } = require("typeorm");
       const { withVersioning } = require("typeorm-versioned");
       const options = ${JSON.stringify({ ...db.options(), ...exactDriver(db), migrations: [`${migrations}/*.js`] })};
       exports.default = new DataSource(withVersioning(options));`,
    );
    function typeorm(...parameters: string[]): string {
      const command = [join(TYPEORM, "cli.js"), ...parameters, "-d", "data-source.js"];
      const { stdout, stderr } = spawnSync(process.execPath, command, { cwd: project, encoding: "utf8" });
      // TypeORM colours its SQL even in a pipe where CI or FORCE_COLOR is set.
      return stripVTControlCharacters(stdout + stderr);
    }

    expect(typeorm("migration:generate", join(migrations, "History"), "--outputJs")).toMatch("generated successfully");
    expect(typeorm("migration:run")).toMatch(/CREATE TABLE .entity_version.[^]*executed successfully/);
    expect(typeorm("migration:generate", join(migrations, "Again"), "--outputJs")).toMatch("No changes in database");
  }, 120_000);
});
