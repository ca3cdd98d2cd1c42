import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import type { DataSource } from "typeorm";
import { run } from "../../src/integrations/cli/program";

export interface Setting {
  /** Makes the streams terminals of this width. */
  columns?: number;
  /** Gives what is typed at a question. */
  answer?: () => string | Promise<string>;
  env?: Record<string, string>;
  signal?: AbortSignal;
  onOutput?: (text: string) => void;
}

/** Gives a function that runs the command line in this process, on a file that exports a new DataSource each time. */
export function commandLine(create: () => DataSource) {
  let folder: string;
  beforeAll(() => {
    folder = mkdtempSync(join(tmpdir(), "typeorm-versioned-cli-"));
    const source =
      "let create; module.exports = { use(given) { create = given; }, get dataSource() { return create(); } };";
    writeFileSync(join(folder, "data-source.cjs"), source);
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  return async (args: string | string[], { columns, answer, env = {}, signal, onOutput }: Setting = {}) => {
    const file = join(folder, "data-source.cjs");
    jest.requireActual<any>(file).use(create);
    const [stdin, stdout, stderr] = [0, 1, 2].map(() =>
      Object.assign(new PassThrough(), { isTTY: !!columns, columns }),
    );
    const result = { code: 0, out: "", err: "", json: undefined as any };
    stdout.setEncoding("utf8").on("data", (text) => {
      result.out += text;
      onOutput?.(text);
    });
    stderr.setEncoding("utf8").on("data", async (text) => {
      result.err += text;
      if (text.includes("[y/N]")) stdin.write(`${await answer!()}\n`);
    });

    const words = typeof args === "string" ? args.split(" ") : args;
    result.code = await run(
      ["-d", file, ...words],
      { stdin, stdout, stderr, env },
      signal ?? new AbortController().signal,
    );
    await new Promise(setImmediate);
    if (words.includes("--json") && result.out) result.json = JSON.parse(result.out);
    return result;
  };
}
