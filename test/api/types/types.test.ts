import { readdirSync } from "node:fs";
import { join } from "node:path";
import type ts from "typescript";
import { compile, errorsIn, ROOT } from "../docs/compiler";

// The files beside this one are compiled and never run. A `@ts-expect-error` line that compiles is an error.
const files = ["test/api/types", "examples", "scripts"]
  .flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true }).map((file) => `${folder}/${file}`))
  .filter((file) => file.endsWith(".ts") && !file.endsWith(".test.ts"))
  // check:integrations compiles these, among the packages that they need.
  .filter((file) => !file.startsWith("scripts/integrations"));

let program: ts.Program;
beforeAll(() => void (program = compile(files.map((file) => join(ROOT, file)))), 180_000);

it.each(files)("the compiler finds in %s just the errors that it expects", (file) => {
  expect(errorsIn(program, join(ROOT, file))).toEqual([]);
});
