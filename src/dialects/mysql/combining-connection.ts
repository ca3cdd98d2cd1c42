import type { QueryResult } from "typeorm";
import { type Connection, inTurn, OwnRead } from "../../base/sql/connection";
import type { Sql } from "../../base/sql/sql";
import { compoundOf, doubtfulAnswers, lengthAsPart, LONGEST_PART, START } from "./compound";

interface WaitingRead {
  statement: Sql;
  resolve(rows: unknown[]): void;
  reject(error: unknown): void;
}

/**
 * Saves round trips on MariaDB: a statement whose result nobody needs waits for the next read, or for the commit, and
 * goes with it in one compound statement. The application's own statements always go alone.
 */
export class CombiningConnection implements Connection {
  /** Set for the length of an operation. Otherwise each statement is sent at once. */
  combines = false;

  /** What begins a transaction or sets a savepoint. It never waits together with a write. */
  #openings: Sql[] = [];
  #deferred: Sql[] = [];
  #deferredLength = 0;
  /** Of a deferred write. Whoever was given the error may have caught it, so it also fails the commit. */
  #failure: { error: unknown } | undefined;
  #reads: WaitingRead[] = [];
  /** How many of the functions given to `together()` are still running. */
  #readers = 0;

  constructor(private readonly send: Connection["query"]) {}

  async query(statement: Sql): Promise<QueryResult> {
    if (this.#isWaiting) await this.sendDeferred();
    return this.send(statement);
  }

  async rows<Row>(statement: Sql): Promise<Row[]> {
    if (this.#readers === 0) return (await this.#readAll([statement]))[0] as Row[];
    return new Promise<unknown[]>((resolve, reject) => {
      this.#reads.push({ statement, resolve, reject });
      this.#readOnceAllWait();
    }) as Promise<Row[]>;
  }

  async defer(statement: Sql): Promise<QueryResult | undefined> {
    const length = this.combines ? lengthAsPart(statement) : Infinity;
    if (length === Infinity) return this.query(statement);
    if (this.#openings.length > 0 || this.#deferredLength > LONGEST_PART) await this.sendDeferred();
    this.#deferred.push(statement);
    this.#deferredLength += length;
    return undefined;
  }

  async together<A, B>(first: () => Promise<A>, second: () => Promise<B>): Promise<[A, B]> {
    if (!this.combines || this.#readers > 0) return inTurn(first, second);
    const run = async <T>(reader: () => Promise<T>): Promise<T> => {
      try {
        return await reader();
      } finally {
        this.#readers--;
        this.#readOnceAllWait();
      }
    };
    this.#readers = 2;
    const running = [run(first), run(second)] as const;
    await Promise.allSettled(running);
    return Promise.all(running);
  }

  async sendDeferred(): Promise<void> {
    if (this.#isWaiting) await this.#sendWith([], (whole) => this.send(whole));
  }

  /** Defers a statement that may be repeated as long as nothing has been written after it. */
  async open(statement: Sql): Promise<void> {
    if (this.#deferred.length > 0) await this.sendDeferred();
    if (this.#failure) throw this.#failure.error;
    if (this.combines) this.#openings.push(statement);
    else await this.query(statement);
  }

  /** Sends all that waits, and `last` after it. Throws if any deferred write has failed. */
  async close(last?: Sql): Promise<void> {
    if (this.#failure) throw this.#failure.error;
    if (last) await this.#sendWith([last], (whole) => this.send(whole));
    else await this.sendDeferred();
  }

  /** Forgets the writes that wait, before a rollback. Returns whether `opening` was still waiting too. */
  discard(opening: Sql): boolean {
    [this.#deferred, this.#deferredLength, this.#failure] = [[], 0, undefined];
    const place = this.#openings.indexOf(opening);
    if (place >= 0) this.#openings.length = place;
    return place >= 0;
  }

  get #isWaiting(): boolean {
    return this.#openings.length + this.#deferred.length > 0;
  }

  #readOnceAllWait(): void {
    if (this.#reads.length === 0 || this.#reads.length < this.#readers) return;
    const reads = this.#reads.splice(0);
    this.#readAll(reads.map(({ statement }) => statement)).then(
      (results) => reads.forEach((read, index) => read.resolve(results[index])),
      (error) => reads.forEach((read) => read.reject(error)),
    );
  }

  async #readAll(reads: Sql[]): Promise<unknown[][]> {
    const read = (statement: Sql): Promise<QueryResult> => this.send(new OwnRead([statement]));
    if ((this.#isWaiting || reads.length > 1) && reads.every((each) => lengthAsPart(each) < Infinity)) {
      const answer = (await this.#sendWith(reads, read)).raw as unknown[][];
      if (!doubtfulAnswers.has(answer)) return answer;
    } else if (this.#isWaiting) await this.sendDeferred();
    const results: unknown[][] = [];
    for (const each of reads) results.push((await read(each)).records as unknown[]);
    return results;
  }

  async #sendWith(last: Sql[], send: Connection["query"]): Promise<QueryResult> {
    const [openings, deferred] = [this.#openings.splice(0), this.#deferred.splice(0)];
    const statements = [...openings, ...deferred, ...last];
    this.#deferredLength = 0;
    // Sent plainly, a late START TRANSACTION would be taken for the application's, which commits.
    const isPlain = statements.length === 1 && openings[0]?.text !== START;
    try {
      return await send(isPlain ? statements[0] : compoundOf(statements));
    } catch (error) {
      // They may not have run, and an earlier savepoint of the same name must not be taken for this one.
      this.#openings = openings;
      if (deferred.length > 0) this.#failure = { error };
      throw error;
    }
  }
}
