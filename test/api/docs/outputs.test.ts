// A ```ts block that is followed by an ```output block is run on a fresh copy of the blog, and must print that output.
import { format } from "node:util";
import * as typeorm from "typeorm";
import * as versioned from "typeorm-versioned";
import ts from "typescript";
import { entities, options, seedBlog } from "./blog";
import { blocksOf, pages } from "./pages";

const examples = pages.flatMap((page) =>
  blocksOf(page).flatMap((block, index, blocks) =>
    block.language === "output" ? [{ page, ...blocks[index - 1], output: block.code }] : [],
  ),
);

const opened: typeorm.DataSource[] = [];
class DataSource extends typeorm.DataSource {
  override initialize(): Promise<this> {
    opened.push(this);
    return super.initialize();
  }
}

afterEach(async () => {
  for (const dataSource of opened.splice(0)) if (dataSource.isInitialized) await dataSource.destroy();
});

it.each(examples)("the example at $page:$line prints what the page shows", async ({ code, output }) => {
  const printed: string[] = [];
  const blog = await seedBlog(await new DataSource(versioned.withVersioning(options)).initialize());
  const console = { log: (...values: unknown[]) => printed.push(format(...values)) };
  const names = { ...typeorm, ...versioned, ...entities, ...blog, DataSource, options, console, require, exports: {} };
  const scope = Object.entries(names).filter(([name]) => name !== "default");
  const { outputText } = ts.transpileModule(code, {
    compilerOptions: { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2021, experimentalDecorators: true },
  });

  const run = new Function(...scope.map(([name]) => name), `return (async () => {\n${outputText}\n})();`);
  await run(...scope.map(([, value]) => value));

  expect(printed.join("\n").trim()).toBe(output.trim());
});
