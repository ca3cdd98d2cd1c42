import type { Command } from "commander";
import { counted } from "../../presentation/wording";
import { batchSize, type Connected, dryRun, ENTITY, examples, KEY, yes } from "../define";

export function addPrune(program: Command, connected: Connected): void {
  program
    .command("prune")
    .description("delete the versions that are past the `keep` limits")
    .argument("[entity]", `${ENTITY}; without it, all`)
    .argument("[key]", KEY)
    .option("--archive <file>", "first add them to this file, which import reads; gzipped if it ends in .gz")
    .addOption(batchSize())
    .addOption(dryRun())
    .addOption(yes())
    .addHelpText("after", examples("prune --dry-run", "prune post --yes", "prune --archive 2026.jsonl.gz"))
    .action(
      connected(async (cli, entity: string | undefined, key: string | undefined, { archive }: { archive?: string }) => {
        const { directory, versions } = cli;
        const record = entity !== undefined && key !== undefined ? await cli.record(entity, key) : undefined;
        const model = entity === undefined ? undefined : directory.model(entity);
        const prune = (dryRun: boolean) =>
          cli.inBatches((options) =>
            versions.prune(record?.ref ?? model?.metadata.target, { ...options, dryRun, archive }),
          );

        const plan = await prune(true);
        if (plan.pruned === 0)
          return cli.report(plan, (screen) => screen.line("No version is past the `keep` limits."));
        const scope = record?.name ?? model?.entityName ?? "all entities";
        const what = `${counted(plan.pruned, "version")} of ${scope}`;
        const warning = archive === undefined ? `This deletes ${what} for good.` : `This moves ${what} to ${archive}.`;
        if (!(await cli.confirm(plan, (screen) => screen.line(warning)))) return;
        const result = await prune(false);
        await cli.report(result, (screen) => screen.line(`Pruned ${counted(result.pruned, "version")}.`));
      }),
    );
}
