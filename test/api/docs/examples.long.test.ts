// Every ```ts block of README.md and docs/ is compiled as a module of its own, under `strict`, with top-level await.
// A name that a block uses but does not declare or import comes from the first of these that has it:
//   1. the nearest earlier block of the same page;
//   2. context/<page>.ts, if the page has one (context/cloning.ts for docs/cloning.md);
//   3. context/shared.ts: Post, User, Tag, Comment, post, posts, dataSource, versions and more, and all that "typeorm"
//      and "typeorm-versioned" export.
// A relative import (`import { Post } from "./post"`) is dropped, so that its names are found in the same way.
// DOCS=cloning checks only the pages whose name contains that word.
import type ts from "typescript";
import { compile, errorsIn } from "./compiler";
import { contextFiles, type ExampleModule, exampleModules } from "./example-modules";
import { pages } from "./pages";

describe("the examples of the docs", () => {
  let examples: Map<string, ExampleModule[]>;
  let program: ts.Program;

  beforeAll(() => {
    const contexts = compile(pages.flatMap(contextFiles));
    examples = new Map(pages.map((page) => [page, exampleModules(page, contexts)]));
    const sources = [...examples.values()].flat().map(({ path, source }) => [path, source] as const);
    program = compile(pages.flatMap(contextFiles), new Map(sources));
  }, 180_000);

  it.each(pages)("compile in %s", (page) => {
    expect([
      ...contextFiles(page).flatMap((path) => errorsIn(program, path)),
      ...examples.get(page)!.flatMap(({ path, line }) => errorsIn(program, path, page, line)),
    ]).toEqual([]);
  });
});
