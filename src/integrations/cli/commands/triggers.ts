import type { Command } from "commander";
import { type Connected, dryRun, examples, yes } from "../define";
import { EXIT } from "../exit-codes";
import type { CommandContext } from "../command-context";
import { type Screen, styled } from "../terminal";

export function addTriggers(program: Command, connected: Connected): void {
  const triggers = program
    .command("triggers")
    .description('manage the triggers of `capture: "triggers"`')
    .addHelpText("after", examples("triggers check", "triggers install", "triggers sql > triggers.sql"));

  triggers.command("check").description("report missing and outdated triggers").action(connected(check));

  triggers
    .command("install")
    .description("create the triggers, or bring them up to date")
    .action(
      connected(async (cli) => {
        await cli.write(() => cli.versions.installTriggers());
        await cli.report({ installed: true }, (screen) => screen.line("The triggers are installed."));
      }),
    );

  triggers
    .command("uninstall")
    .description("remove the triggers; history stays")
    .addOption(dryRun())
    .addOption(yes())
    .action(
      connected(async (cli) => {
        const statements = cli.versions.triggerSql().uninstall;
        const agreed = await cli.confirm({ statements }, (screen) => {
          screen.line(styled("bold", "After these statements, the database records no more versions by itself"));
          printSql(screen, statements);
        });
        if (!agreed) return;
        await cli.write(() => cli.versions.uninstallTriggers());
        await cli.report({ installed: false }, (screen) => screen.line("The triggers are removed."));
      }),
    );

  triggers
    .command("sql")
    .description("print the SQL, for a migration")
    .option("--uninstall", "the SQL that removes them")
    .action(
      connected(async (cli, { uninstall }: { uninstall?: boolean }) => {
        const sql = cli.versions.triggerSql();
        await cli.report(sql, (screen) => printSql(screen, uninstall ? sql.uninstall : sql.install));
      }),
    );
}

async function check(cli: CommandContext): Promise<void> {
  const result = await cli.versions.checkTriggers();
  if (!result.ok) cli.exitCode = EXIT.disagreement;
  await cli.report(result, (screen) => {
    if (result.ok) return screen.line(styled("green", "The triggers are up to date."));
    for (const problem of result.problems) screen.line(problem);
    screen.line("To repair them, run: triggers install");
  });
}

function printSql(screen: Screen, statements: readonly string[]): void {
  for (const statement of statements) for (const line of `${statement};`.split("\n")) screen.line(line);
}
