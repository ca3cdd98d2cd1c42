import type { Command } from "commander";
import { counted } from "../../presentation/wording";
import { batchSize, type Connected, dryRun, ENTITY, examples, KEY, yes } from "../define";

export function addPrune(program: Command, connected: Connected): void {
  program
    .command("prune")
    .description("delete the versions that are past the `keep` limits")
    .argument("[entity]", `${ENTITY}; without it, all`)
    .argument("[key]", KEY)
    .addOption(batchSize())
    .addOption(dryRun())
    .addOption(yes())
    .addHelpText("after", examples("prune --dry-run", "prune post --yes"))
    .action(
      connected(async (cli, entity: string | undefined, key: string | undefined) => {
        const { directory, versions } = cli;
        const record = entity !== undefined && key !== undefined ? await cli.record(entity, key) : undefined;
        const model = entity === undefined ? undefined : directory.model(entity);
        const prune = (dryRun: boolean) =>
          cli.inBatches((options) => versions.prune(record?.ref ?? model?.metadata.target, { ...options, dryRun }));

        const plan = await prune(true);
        if (plan.pruned === 0)
          return cli.report(plan, (screen) => screen.line("No version is past the `keep` limits."));
        const scope = record?.name ?? model?.entityName ?? "all entities";
        const warning = `This deletes ${counted(plan.pruned, "version")} of ${scope} for good.`;
        if (!(await cli.confirm(plan, (screen) => screen.line(warning)))) return;
        const result = await prune(false);
        await cli.report(result, (screen) => screen.line(`Pruned ${counted(result.pruned, "version")}.`));
      }),
    );
}
