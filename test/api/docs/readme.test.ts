import { format } from "node:util";
import ts from "typescript";
import { readmeExample } from "../../../scripts/code-blocks";

it("runs the README's example, which prints what the README shows", async () => {
  const { code, output } = readmeExample();
  const { outputText } = ts.transpileModule(code.replace(/^main\(\);$/m, "exports.finished = main();"), {
    compilerOptions: {
      module: ts.ModuleKind.CommonJS,
      target: ts.ScriptTarget.ES2021,
      // Without emitDecoratorMetadata, as under tsx.
      experimentalDecorators: true,
    },
  });
  const printed: string[] = [];
  const exports: { finished?: Promise<void> } = {};
  const log = (...values: unknown[]) => printed.push(format(...values));

  new Function("require", "exports", "console", outputText)(require, exports, { log });
  await exports.finished;

  expect(printed.join("\n").trim()).toBe(output.trim());
});
