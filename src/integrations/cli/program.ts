import { Command, CommanderError } from "commander";
import { createRequire } from "node:module";
import { VersioningError } from "../../base/errors";
import { addBackfill } from "./commands/backfill";
import { addBlame } from "./commands/blame";
import { addDeleted } from "./commands/deleted";
import { addDiff } from "./commands/diff";
import { addDoctor } from "./commands/doctor";
import { addExport } from "./commands/export";
import { addImport } from "./commands/import";
import { addLog } from "./commands/log";
import { addPrune } from "./commands/prune";
import { addRedact } from "./commands/redact";
import { addReplay } from "./commands/replay";
import { addRestore, addRevert } from "./commands/revert";
import { addServe } from "./commands/serve";
import { addShow } from "./commands/show";
import { addTimeline } from "./commands/timeline";
import { addTriggers } from "./commands/triggers";
import { addUndo } from "./commands/undo";
import { addVerify } from "./commands/verify";
import { type Connected, examples, timeZone, type Unconnected, wholeNumber } from "./define";
import { messageOf } from "./error-text";
import { EXIT, EXIT_HELP, exitCodeFor, NotConfirmed } from "./exit-codes";
import { findFile, openDataSource } from "./open-data-source";
import { CommandContext, type SharedOptions } from "./command-context";
import { Screen, type Streams, styled } from "./terminal";

const manifest = createRequire(__filename)("typeorm-versioned/package.json") as { version: string };

const GROUPS = {
  "Read history:": [addLog, addTimeline, addDeleted, addShow, addDiff, addBlame, addExport, addServe],
  "Restore records:": [addRevert, addRestore, addUndo, addReplay],
  "Maintain history:": [addDoctor, addBackfill, addImport, addVerify, addPrune, addRedact, addTriggers],
};

/** Runs one command line, and gives its exit code. */
export async function run(args: readonly string[], streams: Streams, signal: AbortSignal): Promise<number> {
  let exitCode = EXIT.done;
  const pathIn = (options: SharedOptions) => options.dataSource ?? streams.env.TYPEORM_VERSIONED_DATA_SOURCE;
  const unconnected: Unconnected = (body) =>
    async function () {
      const options = this.optsWithGlobals<SharedOptions>();
      exitCode = await body({ file: findFile(pathIn(options)), options, streams, signal });
    };
  const connected: Connected = (body) =>
    async function (...commandArgs) {
      const options = this.optsWithGlobals<SharedOptions>();
      const dataSource = await openDataSource(pathIn(options));
      try {
        const cli = new CommandContext(dataSource, options, streams, signal);
        await cli.stopIfInterrupted();
        await body(cli, ...commandArgs);
        exitCode = cli.exitCode;
      } finally {
        await dataSource.destroy();
      }
    };

  // The parser may fail before it has come to this option.
  const wantsJson = args.slice(0, args.includes("--") ? args.indexOf("--") : undefined).includes("--json");
  const program = new Command("typeorm-versioned")
    .description("Read, restore and maintain the version history of TypeORM entities.")
    .version(manifest.version, "-v, --version", "print the package's version")
    .option("-d, --dataSource <path>", "the file that exports your DataSource (or TYPEORM_VERSIONED_DATA_SOURCE)")
    .option(
      "--of-version <number>",
      "where a key was given out again: the record that has this version",
      wholeNumber(1),
    )
    .option("--all-records", "where a key was given out again: all records that had it, as one")
    .option("--time-zone <zone>", "show and read times in this zone (default: local time)", timeZone)
    .option("--json", "print JSON, for scripts")
    .option("--color", "use colour even in a pipe")
    .option("--no-color", "use no colour")
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({
      writeOut: (text) => streams.stdout.write(text),
      writeErr: (text) => wantsJson || streams.stderr.write(text),
    })
    .showHelpAfterError("Add --help for usage and examples.")
    .helpCommand(false)
    .exitOverride()
    .addHelpText(
      "after",
      `${examples("log post 7", "diff post 7 1 3", "revert post 7 yesterday", "serve")}\n\n${EXIT_HELP}`,
    );
  for (const [heading, commands] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const add of commands) add(program, connected, unconnected);
  }

  try {
    await program.parseAsync(args, { from: "user" });
    return exitCode;
  } catch (error) {
    if (error instanceof CommanderError) {
      if (error.exitCode === 0) return EXIT.done;
      if (wantsJson) await complain(usageError(error), { json: true }, streams, signal);
      return EXIT.usage;
    }
    await complain(error, program.opts<SharedOptions>(), streams, signal);
    return signal.aborted ? EXIT.interrupted : exitCodeFor(error);
  }
}

function usageError({ code, message }: CommanderError): VersioningError {
  const problem = code === "commander.help" ? "Name a command. --help lists them." : message.replace(/^error: /, "");
  return new VersioningError("INVALID_ARGUMENT", problem);
}

async function complain(
  error: unknown,
  { json, color }: SharedOptions,
  { stderr, env }: Streams,
  { aborted }: AbortSignal,
): Promise<void> {
  const screen = new Screen(stderr, env, color);
  const [code, message] = aborted ? ["INTERRUPTED", "Interrupted. Work that was finished is kept."] : explain(error);
  if (json) return screen.json({ error: { code, message } });
  const [first, ...others] = message.split("\n");
  screen.line(aborted || error instanceof NotConfirmed ? "" : styled("red", "error: "), first);
  for (const line of others) screen.line(line);
}

function explain(error: unknown): [code: string, message: string] {
  if (error instanceof VersioningError) return [error.code, error.message];
  if (error instanceof NotConfirmed) return ["NOT_CONFIRMED", error.message];
  return ["FAILED", messageOf(error)];
}
