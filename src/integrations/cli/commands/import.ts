import { type Command, InvalidArgumentError, Option } from "commander";
import { open } from "node:fs/promises";
import { VersioningError } from "../../../base/errors";
import type { ImportResult, ImportSource } from "../../../write/import/import";
import type { SkipReason } from "../../../write/import/incoming";
import { type ImportTable, LIBRARIES } from "../../../write/import/libraries/read-library";
import { counted } from "../../presentation/wording";
import type { CommandContext } from "../command-context";
import { batchSize, type Connected, dryRun, examples } from "../define";
import { EXIT } from "../exit-codes";
import type { Screen } from "../terminal";

interface ImportCommandOptions extends Pick<ImportTable, "table" | "actorType"> {
  from?: ImportTable["from"];
  entity?: string;
  type?: [type: string, entity: string][];
}

const REASONS: Record<SkipReason, string> = {
  noKey: "without a usable key",
  unknownEntity: "of no versioned entity",
  unreadable: "whose time or state cannot be read",
  overlap: "from a time that the history covers already",
  conflict: "at odds with a version that the history has",
  referenced: "before a version that a row refers to",
};

export function addImport(program: Command, connected: Connected): void {
  program
    .command("import")
    .description("read history from a file that export or prune wrote, or from another library's table")
    .argument("[file]", "JSON Lines or a JSON array, gzipped or not; without it, or with -, standard input")
    .addOption(
      new Option("--from <library>", `read a table of ${Object.keys(LIBRARIES).join(", ")}`).argParser(library),
    )
    .option("--table <name>", "with --from: that table")
    .option("--entity <entity>", "with --from typeorm-auditing: the entity whose history it holds")
    .option("--type <type=entity>", "with --from: the entity of one of the table's types; repeatable", typePair)
    .option("--actor-type <type>", "with --from: the type of its actors")
    .addOption(batchSize())
    .addOption(dryRun())
    .addHelpText(
      "after",
      examples(
        "import history.jsonl.gz",
        "import --from typeorm-auditing --table post_audit --entity post --dry-run",
        "import --from paper-trail --type Blog::Article=post --actor-type user",
      ),
    )
    .action(
      connected(async (cli, file: string | undefined, options: ImportCommandOptions) => {
        const { dryRun } = cli.options;
        const { source, position } = options.from ? tableOf(cli, file, options) : await fileOf(cli, file, options);
        const result = await cli.inBatches(({ onProgress, ...batches }) =>
          cli.versions.import(source, { ...batches, dryRun, onProgress: (done) => onProgress?.(position?.() ?? done) }),
        );
        if (result.skipped > 0) cli.exitCode = EXIT.disagreement;
        await cli.report({ ...(dryRun && { dryRun }), ...result }, (screen) => print(screen, result, dryRun));
        if (dryRun) cli.notes.line("Dry run: nothing was changed.");
      }),
    );
}

interface Input {
  source: ImportSource;
  /** How far a file has been read. Its lines are not counted beforehand. */
  position?: () => { entityType: string; done: number; total: number };
}

async function fileOf(cli: CommandContext, path: string | undefined, options: ImportCommandOptions): Promise<Input> {
  if ((options.table ?? options.entity ?? options.type ?? options.actorType) !== undefined) {
    throw new VersioningError("INVALID_OPTION", "--table, --entity, --type and --actor-type need --from.");
  }
  if (path === undefined && cli.input.isTTY)
    throw new VersioningError("INVALID_ARGUMENT", "Name a file, or give --from.");
  if (path === undefined || path === "-") return { source: cli.input };
  const file = await open(path).catch((error: Error) => {
    throw new VersioningError("INVALID_ARGUMENT", `Cannot read ${path}: ${error.message}.`);
  });
  const { size } = await file.stat();
  const stream = file.createReadStream();
  return { source: stream, position: () => ({ entityType: "bytes", done: stream.bytesRead, total: size }) };
}

function tableOf(cli: CommandContext, file: string | undefined, options: ImportCommandOptions): Input {
  if (file !== undefined) throw new VersioningError("INVALID_ARGUMENT", "--from reads a table, and takes no file.");
  const { from, table, entity, type = [], actorType } = options;
  const source: ImportTable = {
    ...{ from: from!, table, actorType, timeZone: cli.options.timeZone?.name },
    entity: entity === undefined ? undefined : cli.directory.target(entity),
    types: Object.fromEntries(type.map(([name, each]) => [name, cli.directory.target(each)])),
  };
  return { source };
}

function print(screen: Screen, { imported, present, skipped, reasons }: ImportResult, dryRun = false): void {
  const there = present > 0 ? ` ${present.toLocaleString("en")} ${present === 1 ? "was" : "were"} there already.` : "";
  screen.line(`${dryRun ? "This would import" : "Imported"} ${counted(imported, "version")}.${there}`);
  if (skipped > 0) screen.line(`${counted(skipped, "row")} cannot be placed:`);
  for (const { reason, count, examples } of reasons) {
    screen.line(`  ${count.toLocaleString("en")} ${REASONS[reason]} (${examples.join("; ")})`);
  }
}

/** Also takes PaperTrail and paper_trail. */
function library(text: string): string {
  const letters = (name: string): string => name.toLowerCase().replace(/[-_]/g, "");
  const found = Object.keys(LIBRARIES).find((name) => letters(name) === letters(text));
  if (found) return found;
  throw new InvalidArgumentError(`Choose from ${Object.keys(LIBRARIES).join(", ")}.`);
}

function typePair(text: string, earlier: [string, string][] = []): [string, string][] {
  const [, type, entity] = /^(.+)=([^=]+)$/.exec(text) ?? [];
  if (type) return [...earlier, [type, entity]];
  throw new InvalidArgumentError("Give a type and an entity, such as Blog::Article=post.");
}
