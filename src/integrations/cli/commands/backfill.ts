import type { Command } from "commander";
import { counted } from "../../presentation/wording";
import { batchSize, type Connected, ENTITY, examples } from "../define";

export function addBackfill(program: Command, connected: Connected): void {
  program
    .command("backfill")
    .description("give each row that has no history a first version")
    .argument("[entity]", `${ENTITY}; without it, all`)
    .addOption(batchSize())
    .addHelpText("after", examples("backfill", "backfill post --batch-size 5000"))
    .action(
      connected(async (cli, entity: string | undefined) => {
        const target = entity === undefined ? undefined : cli.directory.target(entity);
        const result = await cli.inBatches((options) => cli.versions.backfill(target, options));
        await cli.report(result, (screen) => screen.line(`Recorded ${counted(result.recorded, "first version")}.`));
      }),
    );
}
