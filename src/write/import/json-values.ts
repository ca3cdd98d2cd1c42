import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { VersioningError } from "../../base/errors";

/** A piece of the input, and what messages call it, such as `Line 7`. */
export interface Located<T = unknown> {
  place: string;
  value: T;
}

export function badInput(place: string, problem: string): VersioningError {
  return new VersioningError("INVALID_ARGUMENT", `${place} ${problem}. Nothing of its batch was imported.`);
}

/** The text of each object in a file of JSON Lines or with one JSON array, gzipped or not. */
export async function* objectsIn(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<Located<string>> {
  const splitter = new Splitter();
  try {
    for await (const text of decoded(unzipped(bytes))) yield* splitter.take(text);
  } catch (error) {
    const { code } = Object(error) as { code?: unknown };
    if (String(code).startsWith("Z_")) throw badInput(splitter.place, "is where the gzip file is damaged or cut off");
    throw error;
  }
  splitter.end();
}

/** The first `count` bytes, or fewer if there are no more, and all of the bytes. */
async function peek(bytes: AsyncIterable<Uint8Array>, count: number): Promise<[Buffer, AsyncIterable<Uint8Array>]> {
  const iterator = bytes[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  while (start.length < count) {
    const next = await iterator.next();
    if (next.done) break;
    start = Buffer.concat([start, next.value]);
  }
  async function* all(): AsyncGenerator<Uint8Array> {
    try {
      yield start;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      await iterator.return?.();
    }
  }
  return [start, all()];
}

async function* unzipped(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const [start, all] = await peek(bytes, 2);
  // An error destroys the last stream, and so reaches its reader.
  yield* start[0] === 0x1f && start[1] === 0x8b ? pipeline(Readable.from(all), createGunzip(), () => undefined) : all;
}

/** Stands for bytes that are no text. JSON cannot hold it unescaped, so the line that has it is refused. */
const NO_TEXT = "\0";

async function* decoded(bytes: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const [[first, second], all] = await peek(bytes, 2);
  // Windows PowerShell writes UTF-16 for `export > file`.
  const encoding = first === 0xff || second === 0 ? "utf-16le" : first === 0xfe || first === 0 ? "utf-16be" : "utf-8";
  const [strict, lenient] = [new TextDecoder(encoding, { fatal: true }), new TextDecoder(encoding)];
  const decode = (chunk?: Uint8Array): string => {
    const text = lenient.decode(chunk, { stream: chunk !== undefined });
    try {
      return strict.decode(chunk, { stream: chunk !== undefined });
    } catch {
      return text.replace("\ufffd", NO_TEXT);
    }
  };
  for await (const chunk of all) yield decode(chunk);
  yield decode();
}

/** Finds where each object begins and ends, however it is laid out. `JSON.parse()` checks what is inside. */
class Splitter {
  #line = 1;
  #firstLine = 1;
  #pending = "";
  #depth = 0;
  #inArray = false;
  #inString = false;
  #isEscaped = false;
  #last = "";
  #wasReturn = false;

  get place(): string {
    return `Line ${this.#depth > 0 ? this.#firstLine : this.#line}`;
  }

  *take(text: string): Generator<Located<string>> {
    let start = 0;
    for (let at = 0; at < text.length; at++) {
      const character = text[at];
      if (character === NO_TEXT) throw badInput(`Line ${this.#line}`, "is not UTF-8 text. Save the file as UTF-8");
      const endsLine = character === "\r" || (character === "\n" && !this.#wasReturn);
      this.#wasReturn = character === "\r";
      if (this.#inString) {
        if (endsLine) throw this.#incomplete();
        this.#inString = this.#isEscaped || character !== '"';
        this.#isEscaped = !this.#isEscaped && character === "\\";
        continue;
      }
      if (endsLine) this.#line++;
      // Files that were joined have a byte order mark each.
      if (character <= " " || character === "\ufeff") continue;
      if (this.#depth === 0) {
        if (character === "{") [start, this.#firstLine, this.#depth] = [at, this.#line, 1];
        else this.#between(character);
      } else if (character === '"') this.#inString = true;
      else if (character === "{" && !"[,:".includes(this.#last)) throw this.#incomplete();
      else if (character === "{" || character === "[") this.#depth++;
      else if ((character === "}" || character === "]") && --this.#depth === 0) {
        yield { place: `Line ${this.#firstLine}`, value: this.#pending + text.slice(start, at + 1) };
        this.#pending = "";
      }
      this.#last = character;
    }
    if (this.#depth > 0) this.#pending += text.slice(start);
  }

  end(): void {
    if (this.#depth > 0) throw this.#incomplete();
    if (this.#inArray) throw badInput(this.place, `ends the file before the array's "]"`);
  }

  #between(character: string): void {
    if (character === (this.#inArray ? "]" : "[")) this.#inArray = !this.#inArray;
    else if (character !== ",") throw badInput(this.place, "is not a JSON object");
  }

  #incomplete(): VersioningError {
    return badInput(this.place, "is not a complete JSON object");
  }
}
