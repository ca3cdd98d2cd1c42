import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { compilePlugin, TYPEORM } from "../support/compile-plugin";
import { describeEachDatabase, exactDriver } from "../support/databases";

let project: string;

// A project of its own, so that TypeORM's real command line finds today's source and this run's TypeORM.
beforeAll(() => {
  project = mkdtempSync(join(tmpdir(), "versioned-migration-"));
  compilePlugin(project);
}, 120_000);
afterAll(() => rmSync(project, { recursive: true, force: true }));

describeEachDatabase("typeorm migration:generate", (db) => {
  it("creates the version table and a field's indexes once, and then finds nothing to change", () => {
    const migrations = join(project, db.kind);
    writeFileSync(
      join(project, "data-source.js"),
      `const { DataSource, EntitySchema } = require("typeorm");
       const { withVersioning } = require("typeorm-versioned");
       const options = ${JSON.stringify({ ...db.options(), ...exactDriver(db), migrations: [`${migrations}/*.js`] })};
       const Post = new EntitySchema({ name: "post", columns: { id: { type: Number, primary: true }, slug: { type: String } } });
       const versioning = { entities: [[Post, { indexed: ["slug"] }]] };
       exports.default = new DataSource(withVersioning({ ...options, entities: [Post] }, versioning));`,
    );
    function typeorm(...parameters: string[]): string {
      const command = [join(TYPEORM, "cli.js"), ...parameters, "-d", "data-source.js"];
      const { stdout, stderr } = spawnSync(process.execPath, command, { cwd: project, encoding: "utf8" });
      // TypeORM colours its SQL even in a pipe where CI or FORCE_COLOR is set.
      return stripVTControlCharacters(stdout + stderr);
    }

    expect(typeorm("migration:generate", join(migrations, "History"), "--outputJs")).toMatch("generated successfully");
    expect(typeorm("migration:run")).toMatch(
      /CREATE TABLE .entity_version.[^]*versioning_lookup_[^]*executed successfully/,
    );
    expect(typeorm("migration:generate", join(migrations, "Again"), "--outputJs")).toMatch("No changes in database");
  }, 120_000);
});
