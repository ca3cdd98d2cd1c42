import type { Command } from "commander";
import type { VerifyResult } from "../../../write/verify/verify";
import { counted } from "../../presentation/wording";
import { actor, batchSize, comment, type Connected, ENTITY, examples } from "../define";
import { EXIT } from "../exit-codes";
import { printTable } from "../table";
import { styled } from "../terminal";

export function addVerify(program: Command, connected: Connected): void {
  program
    .command("verify")
    .description("report where tables and history disagree")
    .argument("[entity]", `${ENTITY}; without it, all`)
    .option("--record", "record the differences as new versions")
    .addOption(comment())
    .addOption(actor())
    .addOption(batchSize())
    .addHelpText("after", examples("verify", "verify post --record"))
    .action(
      connected(async (cli, entity: string | undefined, { record }: { record?: boolean }) => {
        const { directory, versions } = cli;
        const target = entity === undefined ? undefined : directory.target(entity);
        const result = await cli.write(() =>
          cli.inBatches((options) => versions.verify(target, { ...options, record })),
        );
        const total = Object.values<number>(result.counts).reduce((sum, count) => sum + count, 0);
        const { unclaimed = [] } = result;
        if ((total > 0 && !record) || unclaimed.some((each) => each.entity)) cli.exitCode = EXIT.disagreement;

        await cli.report(result, (screen) => {
          for (const { entityType, table, remedy } of unclaimed) {
            screen.line(styled("red", `No entity reads the history of "${entityType}" in "${table}". `), remedy);
          }
          const checked = `Checked ${counted(result.checked, "record")}: `;
          if (total === 0) return screen.line(checked, styled("green", "tables and history agree."));
          printTable(
            screen,
            [{ title: "Record" }, { title: "Problem" }, { title: "Fields", cut: true }],
            result.problems.map((each) => [
              directory.nameOf(each),
              styled("red", each.kind),
              each.fields?.join(", ") ?? "",
            ]),
          );
          if (total > result.problems.length) screen.line(styled("dim", `and ${total - result.problems.length} more`));
          screen.line(checked, counted(total, "problem"), record ? ", now recorded." : `. ${adviceFor(result)}`);
        });
      }),
    );
}

function adviceFor({ counts, unclaimed = [] }: VerifyResult): string {
  return counts.untracked > 0 && unclaimed.length > 0
    ? "If the history named above is theirs, see to that first: --record would start a second one."
    : "To bring history up to date, add --record.";
}
