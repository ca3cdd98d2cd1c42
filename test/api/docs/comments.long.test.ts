// What an editor shows on hover. Examples take their names from context/shared.ts, as those of the docs do.
import { join } from "node:path";
import ts from "typescript";
import { compile, errorsIn, ROOT } from "./compiler";
import { contextFiles, modulesOf } from "./example-modules";
import { commentOf, ENTRY_POINTS, type PublicName, publicNames } from "./public-api";

describe("the doc comments", () => {
  const contexts = contextFiles("comments.md");
  let program: ts.Program;
  let names: (PublicName & { comment: string })[];
  let methods: typeof names;

  beforeAll(() => {
    program = compile([...ENTRY_POINTS, ...contexts]);
    names = publicNames(program).map((each) => ({ ...each, comment: commentOf(each.declaration) }));
    methods = names.filter(({ name }) => name.startsWith("VersionRepository."));
    expect(methods.length).toBeGreaterThan(50);
  }, 180_000);

  const examplesOf = (comment: string) => [...comment.matchAll(/^```ts\n([^]*?)^```/gm)].map(([, code]) => code);
  const codesOf = (comment: string) => comment.split("@throws")[1]?.match(/(?<=`)[A-Z_]{5,}(?=`)/g) ?? [];

  it("cover each export, and each option or other member of one", () => {
    expect(names.filter(({ comment }) => !comment.trim()).map(({ name }) => name)).toEqual([]);
  });

  it("give each method of the repository an example that calls it", () => {
    const lacking = methods.filter(({ name, comment }) => {
      const call = new RegExp(`\\.${name.split(".")[1]}[(<]`);
      return !/^@example$/m.test(comment) || !examplesOf(comment).some((code) => call.test(code));
    });
    expect(lacking.map(({ name }) => name)).toEqual([]);
  });

  it("give each method of the repository error codes, and only such as exist", () => {
    const { declaration } = names.find(({ name }) => name === "VersioningErrorCode")!;
    const known: string[] = declaration.getText().match(/(?<=")[A-Z_]+(?=")/g)!;
    expect(methods.filter(({ comment }) => codesOf(comment).length === 0).map(({ name }) => name)).toEqual([]);
    expect(names.flatMap(({ comment }) => codesOf(comment)).filter((code) => !known.includes(code))).toEqual([]);
  });

  it("have examples that compile", () => {
    const examples = names.flatMap(({ name, comment }, index) => {
      const blocks = examplesOf(comment).map((code, line) => ({ language: "ts", line, code }));
      return modulesOf(blocks, join(ROOT, `comment-${index}`), contexts, program).map((each) => ({ ...each, name }));
    });
    const compiled = compile(contexts, new Map(examples.map(({ path, source }) => [path, source])));
    expect(examples.flatMap(({ path, name }) => errorsIn(compiled, path, name))).toEqual([]);
  }, 180_000);
});
