import { once } from "node:events";
import { createInterface } from "node:readline";
import type { Readable, Writable } from "node:stream";
import { withinStack } from "../../base/nesting";
import { escapeTerminal } from "../../read/diff/escape-terminal";

type Output = Writable & { isTTY?: boolean; columns?: number };

/** The parts of `process` that the command line uses. */
export interface Streams {
  stdin: Readable & { isTTY?: boolean };
  stdout: Output;
  stderr: Output;
  env: Readonly<Record<string, string | undefined>>;
}

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, blue: 34, magenta: 35, cyan: 36 };
export type Style = keyof typeof STYLES;

/** A piece of a line. Its text is always escaped, so only a style can put an escape sequence on the screen. */
export type Span = string | { text: string; style?: Style };

export const styled = (style: Style | undefined, text: string): Span => ({ text, style });
export const textOf = (span: Span): string => (typeof span === "string" ? span : span.text);

/** One output stream. */
export class Screen {
  readonly color: boolean;

  constructor(
    private readonly stream: Output,
    env: Streams["env"],
    color?: boolean,
  ) {
    const forced = env.FORCE_COLOR === undefined ? undefined : !["0", "false"].includes(env.FORCE_COLOR);
    this.color = color ?? forced ?? (this.isTerminal && !env.NO_COLOR && env.TERM !== "dumb");
  }

  get isTerminal(): boolean {
    return this.stream.isTTY === true;
  }

  /** What goes to a file or a pipe is never cut. */
  get width(): number {
    return this.isTerminal ? this.stream.columns || 80 : Infinity;
  }

  line(...spans: Span[]): void {
    const paint = (span: Span) => {
      const text = escapeTerminal(textOf(span));
      return this.color && text && typeof span !== "string" && span.style
        ? `\x1b[${STYLES[span.style]}m${text}\x1b[0m`
        : text;
    };
    this.write(`${spans.map(paint).join("")}\n`);
  }

  /** For text that is escaped already. */
  write(text: string): void {
    this.stream.write(text);
  }

  /** Writes one line of JSON, and waits if the reader is behind. */
  async json(value: unknown): Promise<void> {
    // JSON.stringify leaves these as they are, and a terminal acts on them.
    const text = withinStack("print a value", () => JSON.stringify(value)).replace(
      /[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g,
      (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
    );
    if (!this.stream.write(`${text}\n`)) await once(this.stream, "drain");
  }

  /** Waits until all that was written has left the process. */
  flushed(): Promise<void> {
    return new Promise((resolve, reject) => this.stream.write("", (error) => (error ? reject(error) : resolve())));
  }
}

/** Asks a question whose default answer is no. */
export function askYesOrNo({ stdin, stderr }: Streams, question: string, signal: AbortSignal): Promise<boolean> {
  stderr.write(`${escapeTerminal(question)} [y/N] `);
  const lines = createInterface({ input: stdin, terminal: false, signal });
  return new Promise((resolve) => {
    lines.once("close", () => resolve(false));
    lines.once("line", (answer) => {
      resolve(/^y(es)?$/i.test(answer.trim()));
      lines.close();
    });
  });
}
