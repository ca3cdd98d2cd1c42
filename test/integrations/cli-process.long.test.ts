import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { compilePlugin, NODE_PATH, TYPEORM } from "../support/compile-plugin";

const ROOT = resolve(__dirname, "../..");

const ENTITY = `import { EntitySchema } from "typeorm";
  const columns = { id: { type: "int", primary: true }, password: { type: "text" } } as const;
  export const User = new EntitySchema({ name: "User", columns });`;
const dataSourceFile = (entity: string) => `import { DataSource } from "typeorm";
  import plugin = require("typeorm-versioned");
  import { User } from "${entity}";
  const options = { type: "better-sqlite3", database: ":memory:", entities: [User] } as const;
  export default new DataSource(plugin.withVersioning(options, { entities: "all" }));`;

describe("the command line in a project", () => {
  let folder: string, main: string;
  beforeAll(() => {
    folder = realpathSync(mkdtempSync(join(tmpdir(), "typeorm-versioned-project-")));
    [main] = compilePlugin(folder, join(ROOT, "src/integrations/cli/main"));
    write({
      "package.json": { name: "typeorm-versioned", version: "0", exports: { "./package.json": "./package.json" } },
    });
    for (const name of ["ts-node", "typescript"]) {
      symlinkSync(join(ROOT, "node_modules", name), join(folder, "node_modules", name), "junction");
    }
  }, 120_000);
  afterAll(() => rmSync(folder, { recursive: true }));

  function write(files: Record<string, string | object>) {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), typeof content === "string" ? content : JSON.stringify(content));
    }
  }

  function doctor(file: string) {
    const env = { ...process.env, NODE_PATH, TS_NODE_TRANSPILE_ONLY: "true" };
    const args = [main, "-d", file, "doctor", "--json"];
    const { stdout, stderr } = spawnSync(process.execPath, args, { cwd: folder, env, encoding: "utf8" });
    expect(stderr).not.toContain("secrets");
    return JSON.parse(stdout).findings as { check: string; message: string }[];
  }

  it.each(["commonjs", "module"])(
    "resolves the path aliases of a %s package",
    (type) => {
      const compilerOptions = { module: "node16", target: "es2022", paths: { "@app/*": ["./src/*"] } };
      write({
        [`${type}/package.json`]: { type },
        [`${type}/base.json`]: { compilerOptions },
        [`${type}/tsconfig.json`]: `{ "extends": "./base.json" /* as in a monorepo */ }`,
        [`${type}/src/user.ts`]: ENTITY,
        [`${type}/src/data-source.ts`]: dataSourceFile(type === "module" ? "@app/user.js" : "@app/user"),
      });
      expect(doctor(`${type}/src/data-source.ts`)[0]).toMatchObject({ check: "secrets" });
    },
    60_000,
  );

  it("names both copies of TypeORM", () => {
    const other = dirname(
      realpathSync(join(ROOT, "node_modules", /0\.3$/.test(TYPEORM) ? "typeorm" : "typeorm-0.3", "index.js")),
    );
    write({
      "copies/package.json": {},
      "copies/data-source.js": `const { DataSource } = require(${JSON.stringify(other)});
        const options = require("typeorm-versioned").withVersioning({ type: "better-sqlite3", database: ":memory:" });
        module.exports = new DataSource(options);`,
    });
    const { message } = doctor("copies/data-source.js").find(({ check }) => check === "typeorm")!;
    expect(message).toContain(`from ${realpathSync(TYPEORM)}, and the application from ${other}.`);
  }, 60_000);
});
