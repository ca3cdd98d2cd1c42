import { userInfo } from "node:os";
import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import type { DataSource } from "typeorm";
import { withVersionContext } from "../../base/version-context";
import { VersionRepository } from "../../version-repository";
import type { BatchOptions } from "../../write/batches";
import { type NamedActor, readActor } from "../presentation/actor-text";
import { Directory, type ShownRecord } from "../presentation/directory";
import { Narrator } from "../presentation/narrator";
import { TimeZone } from "../../base/time-zone";
import { EXIT, NotConfirmed } from "./exit-codes";
import { withProgressBar } from "./progress";
import { askYesOrNo, Screen, type Streams } from "./terminal";

/** The options that several commands share. */
export interface SharedOptions {
  dataSource?: string;
  json?: boolean;
  color?: boolean;
  yes?: boolean;
  dryRun?: boolean;
  actor?: string;
  comment?: string;
  batchSize?: number;
  ofVersion?: number;
  allRecords?: boolean;
  timeZone?: TimeZone;
}

/** What a command works with: the history, and the user's terminal. */
export class CommandContext {
  readonly versions: VersionRepository;
  readonly directory: Directory;
  readonly narrator: Narrator;
  /** Of the times that are printed, and of those in arguments. */
  readonly zone: TimeZone;
  /** For the result. */
  readonly out: Screen;
  /** Standard error: for messages that must not mix with the result. */
  readonly notes: Screen;
  exitCode = EXIT.done;

  constructor(
    readonly dataSource: DataSource,
    readonly options: SharedOptions,
    private readonly streams: Streams,
    readonly signal: AbortSignal,
  ) {
    this.versions = new VersionRepository(dataSource);
    this.directory = new Directory(dataSource);
    this.zone = options.timeZone ?? TimeZone.LOCAL;
    this.narrator = new Narrator(this.directory, this.zone);
    this.out = new Screen(streams.stdout, streams.env, options.color);
    this.notes = new Screen(streams.stderr, streams.env, options.color);
  }

  get input(): Streams["stdin"] {
    return this.streams.stdin;
  }

  /** The record that an entity's name and a key stand for. */
  record(entity: string, key: string): Promise<ShownRecord> {
    return this.directory.find(entity, key, { version: this.options.ofVersion, all: this.options.allRecords });
  }

  /** Prints the result, as JSON or for reading. */
  async report(json: unknown, print: (screen: Screen) => void): Promise<void> {
    if (this.options.json) await this.out.json(json);
    else print(this.out);
  }

  /** Shows what a command would do, and asks. False after a dry run; throws unless the user agrees. */
  async confirm(plan: object, print: (screen: Screen) => void): Promise<boolean> {
    if (this.options.dryRun) {
      await this.report({ dryRun: true, ...plan }, print);
      this.notes.line("Dry run: nothing was changed.");
      return false;
    }
    if (!(this.options.json && this.options.yes)) print(this.notes);
    if (this.options.yes) return true;
    if (!this.streams.stdin.isTTY) {
      throw new NotConfirmed("Nothing was changed: there is no terminal to ask on. Pass --yes to go ahead.");
    }
    if (await askYesOrNo(this.streams, "Go ahead?", this.signal)) return true;
    throw new NotConfirmed("Nothing was changed.");
  }

  /** Who the versions that this run writes are recorded under. */
  get actor(): NamedActor {
    return this.options.actor === undefined
      ? { type: "cli", id: loginName() }
      : readActor(this.directory, this.options.actor);
  }

  /** Throws after Ctrl+C. */
  async stopIfInterrupted(): Promise<void> {
    // A signal that came during synchronous work is delivered in the next poll phase, which may follow the first yield.
    await yieldToEventLoop();
    await yieldToEventLoop();
    this.signal.throwIfAborted();
  }

  /** Runs a write under this run's actor and comment, unless Ctrl+C came first. */
  async write<T>(work: () => Promise<T>): Promise<T> {
    await this.stopIfInterrupted();
    return withVersionContext({ actor: this.actor, comment: this.options.comment }, work);
  }

  /** Runs long work with a progress bar, and lets Ctrl+C stop it between two batches. */
  inBatches<T>(work: (options: BatchOptions) => Promise<T>): Promise<T> {
    return withProgressBar(this.notes, (onProgress) =>
      work({ batchSize: this.options.batchSize, signal: this.signal, onProgress }),
    );
  }
}

function loginName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container may run under a user id that has no account.
    return `uid-${process.getuid?.()}`;
  }
}
