import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { copyFileSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { before, test } from "node:test";
import { DataSource } from "typeorm";
import { withVersioning } from "typeorm-versioned";
import { Post } from "./post.js";

const options = { type: "better-sqlite3", database: resolve("blog.sqlite"), logging: true } as const;
const bin = resolve("node_modules/.bin/typeorm-versioned");
const cli = (args: string[], cwd = ".", env = {}) =>
  spawnSync(bin, args, { cwd, env: { ...process.env, ...env }, encoding: "utf8" });

const imports = `import { DataSource } from "typeorm"; import { withVersioning } from "typeorm-versioned";`;
const requires = `const { DataSource } = require("typeorm"); const { withVersioning } = require("typeorm-versioned");`;
const create = `new DataSource(withVersioning({ ...${JSON.stringify(options)}, entities: [Post] }))`;
const typescript = (post: string) =>
  `${imports} import { Post } from "${post}"; export default ${create.replace('"better-sqlite3"', "$& as const")};`;
const javascript = `${imports} import { Post } from "../build/post.js"; export const dataSource = Promise.resolve(${create});`;

/** A project of its own, with one file that exports the DataSource. */
function project(folder: string, type: string, file: string, source: string): string {
  mkdirSync(folder);
  writeFileSync(`${folder}/package.json`, JSON.stringify({ type }));
  writeFileSync(`${folder}/${file}`, source);
  for (const shared of ["post.ts", "tsconfig.json"]) copyFileSync(shared, `${folder}/${shared}`);
  return folder;
}

function expectHistory(folder: string, file: string) {
  const { status, stdout, stderr } = cli(["-d", file, "show", "POST", "1", "--json"], folder);
  assert.equal(status, 0, stderr);
  assert.equal(JSON.parse(stdout).values.title, "Title 1");
}

/** Runs `work` as if the packages were not installed. */
function without(names: string[], work: () => void) {
  for (const name of names) renameSync(`node_modules/${name}`, `node_modules/${name}-hidden`);
  try {
    work();
  } finally {
    for (const name of names) renameSync(`node_modules/${name}-hidden`, `node_modules/${name}`);
  }
}

before(async () => {
  const dataSource = new DataSource(
    withVersioning({ ...options, logging: false, entities: [Post], synchronize: true }),
  );
  await dataSource.initialize();
  await dataSource.manager.insert(
    Post,
    Array.from({ length: 2000 }, (_, i) => ({ title: `Title ${i + 1}` })),
  );
  await dataSource.destroy();
  project("js-esm", "module", "source.js", javascript);
});

test("finds a DataSource in JavaScript, as ESM and as CommonJS", () => {
  expectHistory("js-esm", "source.js");
  const source = `${requires} const { Post } = require("../build/post.js"); module.exports = ${create};`;
  expectHistory(project("js-cjs", "commonjs", "source.js", source), "source.js");
});

test("finds a DataSource in TypeScript, as ESM and as CommonJS, with ts-node or with tsx", () => {
  const folders = [
    project("ts-esm", "module", "source.ts", typescript("./post.js")),
    project("ts-cjs", "commonjs", "source.ts", typescript("./post")),
  ];
  for (const folder of folders) expectHistory(folder, "source.ts");

  // tsx emits no decorator metadata, so its users name each column's type.
  const typed = readFileSync("post.ts", "utf8").replace("@Column()", '@Column("varchar")');
  for (const folder of folders) writeFileSync(`${folder}/post.ts`, typed);
  without(["ts-node"], () => folders.forEach((folder) => expectHistory(folder, "source.ts")));
  without(["ts-node", "tsx"], () => assert.match(cli(["-d", "source.ts", "log"], "ts-cjs").stderr, /install ts-node/));
});

test("names the type error that stops a DataSource from loading", () => {
  const folder = project("ts-faulty", "module", "source.ts", 'export const port: number = "80";');
  const { status, stderr } = cli(["-d", "source.ts", "log"], folder);
  assert.equal(status, 1);
  assert.match(stderr, /not assignable to type 'number'/);
});

test("refuses a local time that came twice, or never", () => {
  const since = (time: string) => cli(["-d", "source.js", "log", "--since", time], "js-esm", { TZ: "Europe/Berlin" });
  assert.match(since("2025-10-26 02:30").stderr, /came twice/);
  assert.match(since("2025-03-30 02:30").stderr, /skipped/);
  assert.equal(since("2025-10-26 03:30").status, 0);
});

test("exports everything into a pipe, and ends quietly when the reader does", () => {
  const piped = (reader: string) =>
    spawnSync("bash", ["-o", "pipefail", "-c", `"$0" -d js-esm/source.js export | ${reader}`, bin], {
      encoding: "utf8",
    });
  assert.equal(piped("wc -l").stdout.trim(), "2000");
  const { status, stderr } = piped("head -1");
  assert.deepEqual({ status, stderr }, { status: 0, stderr: "" });
});
