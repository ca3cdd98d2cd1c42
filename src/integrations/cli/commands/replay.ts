import type { Command } from "commander";
import { counted } from "../../presentation/wording";
import { parseDate } from "../dates";
import { actor, batchSize, comment, type Connected, dryRun, examples, yes } from "../define";
import { EXIT } from "../exit-codes";
import { printLosses } from "../losses";
import { printTable } from "../table";
import { styled } from "../terminal";

export function addReplay(program: Command, connected: Connected): void {
  program
    .command("replay")
    .description("rebuild tables from history")
    .argument("[entities...]", "class or table names, in any letter case; without them, all")
    .option("--at <date>", "as they were then (default: now)")
    .option("--overwrite", "write over the rows that are there; without it the tables must be empty")
    .option("--force", "give up what history cannot bring back, and leave records whose state then is unknown")
    .addOption(comment())
    .addOption(actor())
    .addOption(batchSize())
    .addOption(dryRun())
    .addOption(yes())
    .addHelpText("after", examples("replay", 'replay post comment --at "2026-03-04 15:30" --overwrite'))
    .action(
      connected(async (cli, names: string[], given: { at?: string; overwrite?: boolean; force?: boolean }) => {
        const { dataSource, directory, versions } = cli;
        const { overwrite, force } = given;
        const at = given.at === undefined ? undefined : parseDate(given.at, "end", cli.zone);
        const named = names.length > 0 ? [...new Set(names.map((name) => directory.model(name)))] : undefined;
        const targets = named?.map(({ metadata }) => metadata.target);

        // Filling empty tables destroys nothing, and needs no question.
        if (overwrite || cli.options.dryRun) {
          const tables: { entity: string; rowsNow: number; rowsInHistory: number }[] = [];
          for (const { entityName, metadata } of named ?? directory.models) {
            const rowsNow = await dataSource
              .createQueryBuilder(metadata.target, "row")
              .withDeleted()
              .cache(false)
              .getCount();
            const rowsInHistory = await versions
              .asOf(metadata.target, at ?? END_OF_TIME, "row")
              .withDeleted()
              .getCount();
            tables.push({ entity: entityName, rowsNow, rowsInHistory });
          }
          const { batchSize } = cli.options;
          const { losses } = await versions.replay(targets, {
            at,
            overwrite,
            batchSize,
            signal: cli.signal,
            dryRun: true,
          });
          if (losses && !force) {
            cli.exitCode = EXIT.disagreement;
            return cli.report({ written: 0, losses }, (screen) => {
              screen.line("Nothing was changed. To replay all the same, add --force.");
              printLosses(screen, losses);
            });
          }
          const agreed = await cli.confirm({ tables, losses }, (screen) => {
            const verb = overwrite ? "Overwrite" : "Fill";
            screen.line(
              styled("bold", `${verb} these tables with their history as of ${at ? cli.zone.text(at) : "now"}`),
            );
            const rows = tables.map((each) => [each.entity, String(each.rowsNow), String(each.rowsInHistory)]);
            printTable(screen, [{ title: "Entity" }, { title: "Rows now" }, { title: "Rows in history" }], rows);
            printLosses(screen, losses);
          });
          if (!agreed) return;
        }
        const result = await cli.write(() =>
          cli.inBatches((options) => versions.replay(targets, { ...options, at, overwrite, force })),
        );
        await cli.report(result, (screen) => screen.line(`Wrote ${counted(result.written, "row")}.`));
      }),
    );
}

/** Stands for now, by whichever clock the database keeps. */
const END_OF_TIME = new Date("9999-01-01T00:00:00Z");
