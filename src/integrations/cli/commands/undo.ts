import type { Command } from "commander";
import { changesIn } from "../../../read/history/changesets";
import type { UndoResult } from "../../../write/undo/undo";
import { counted } from "../../presentation/wording";
import { actor, comment, type Connected, dryRun, examples, yes } from "../define";
import { EXIT } from "../exit-codes";
import type { CommandContext } from "../command-context";
import { printLosses } from "../losses";
import { printTable } from "../table";
import { type Screen, styled } from "../terminal";
import { printRecords, versionJson } from "../version-output";
import { changesetPage } from "./show";

const LISTED = 20;

export function addUndo(program: Command, connected: Connected): void {
  program
    .command("undo")
    .description("reverse one changeset, as a new one")
    .argument("<changeset>", "its id, as the log shows it")
    .option("--force", "also overwrite later changes, and give up what history cannot bring back")
    .addOption(comment())
    .addOption(actor())
    .addOption(dryRun())
    .addOption(yes())
    .addHelpText("after", examples("undo <changeset> --dry-run", 'undo <changeset> -m "Wrong import" --yes'))
    .action(
      connected(async (cli, id: string, { force }: { force?: boolean }) => {
        const { versions } = cli;
        const listed = await changesetPage(cli, id, { take: LISTED });
        await cli.narrator.load(listed);
        const total = await sizeOf(cli, listed[0].changesetId);
        const trial = await versions.undo(id, { dryRun: true });
        if (!trial.ok && !force) return refuse(cli, trial);

        const { conflicts, losses } = trial;
        const agreed = await cli.confirm(
          { count: total, items: listed.map(versionJson), conflicts, losses },
          (screen) => {
            screen.line(styled("bold", `Undo changeset ${id}, of ${counted(total, "version")}`));
            printRecords(screen, cli, listed, total);
            if (conflicts.length === 0) return;
            screen.line(styled("yellow", "These later changes will be overwritten:"));
            printConflicts(screen, cli, trial);
          },
        );
        if (!agreed) return;

        const outcome = await cli.write(() => versions.undo(id, { force }));
        if (!outcome.ok) return refuse(cli, outcome);
        await cli.report(outcome, (screen) =>
          screen.line(
            outcome.changesetId ? `Undone, as changeset ${outcome.changesetId}.` : "Nothing was left to undo.",
          ),
        );
      }),
    );
}

async function sizeOf(
  { dataSource: { manager }, directory: { runtime } }: CommandContext,
  id: string,
): Promise<number> {
  let size = 0;
  for (const store of runtime.stores) size += await changesIn({ runtime, manager }, store, id).getCount();
  return size;
}

function refuse(cli: CommandContext, outcome: UndoResult): Promise<void> {
  cli.exitCode = EXIT.disagreement;
  return cli.report(outcome, (screen) => {
    screen.line(
      `Nothing was changed: these have changed since${outcome.losses ? ", or hold more than history does" : ""}. To overwrite them, add --force.`,
    );
    printConflicts(screen, cli, outcome);
  });
}

function printConflicts(screen: Screen, { directory }: CommandContext, { conflicts, losses }: UndoResult): void {
  const rows = conflicts.slice(0, LISTED).map((each) => [directory.nameOf(each), each.fields.join(", ")]);
  printTable(screen, [{ title: "Record" }, { title: "Fields", cut: true }], rows);
  if (conflicts.length > LISTED) screen.line(styled("dim", `and ${conflicts.length - LISTED} more`));
  printLosses(screen, losses);
}
