import type { Command } from "commander";
import { DataLossError, type Loss } from "../../../base/data-loss";
import { VersioningError } from "../../../base/errors";
import { revertDiff } from "../../presentation/version-diffs";
import { actor, comment, type Connected, dryRun, ENTITY, examples, jsonObject, KEY, VERSION, yes } from "../define";
import { EXIT } from "../exit-codes";
import { printLosses } from "../losses";
import { selectVersion } from "../select-version";
import { styled } from "../terminal";
import { versionJson } from "../version-output";

interface RevertOptions {
  fields?: string;
  values?: Record<string, unknown>;
  force?: boolean;
}

function lossesOf(error: unknown): Loss[] {
  if (error instanceof DataLossError) return error.losses;
  throw error;
}

export function addRevert(program: Command, connected: Connected): void {
  program
    .command("revert")
    .description("write an earlier state of a record back, as a new version")
    .argument("<entity>", ENTITY)
    .argument("<key>", KEY)
    .argument("<version>", VERSION)
    .option("--fields <fields>", "only these fields, separated by commas")
    .option("--values <json>", "values to write in place of the stored ones, as a JSON object", jsonObject)
    .option("--force", "give up what history cannot bring back")
    .addOption(comment())
    .addOption(actor())
    .addOption(dryRun())
    .addOption(yes())
    .addHelpText(
      "after",
      examples("revert post 7 3", 'revert post 7 yesterday --fields title,body -m "Undo the import" --yes'),
    )
    .action(
      connected(async (cli, entity: string, key: string, selector: string, given: RevertOptions) => {
        const { directory, versions } = cli;
        const record = await cli.record(entity, key);
        const version = await selectVersion(versions, record, selector, { toRestore: true });
        const options = {
          fields: given.fields?.split(",").map((field) => directory.field(record.model, field.trim())),
          values: given.values,
        };

        const seen = await selectVersion(versions, record, "latest");
        const diff = await revertDiff(versions, record, version, options);
        const losses = await versions.preview(record.ref, version, options).then(() => undefined, lossesOf);
        if (losses && !given.force) {
          cli.exitCode = EXIT.disagreement;
          return cli.report({ ok: false, diff, losses }, (screen) => {
            screen.line("Nothing was changed. To give these up, add --force.");
            printLosses(screen, losses);
          });
        }
        const agreed = await cli.confirm({ diff, losses }, (screen) => {
          screen.line(styled("bold", `Revert ${record.name} to version ${version.version}`));
          screen.write(diff.toText({ color: screen.color }) || "No field would change.\n");
          printLosses(screen, losses);
        });
        if (!agreed) return;
        if (!cli.options.yes && (await selectVersion(versions, record, "latest")).id !== seen.id) {
          throw new VersioningError("CONFLICT", `${record.name} changed while you were asked. Run the command again.`);
        }

        await cli.write(() => versions.revert(record.ref, version, { ...options, force: given.force }));
        const latest = await selectVersion(versions, record, "latest");
        await cli.report(versionJson(latest), (screen) =>
          screen.line(
            `Reverted ${record.name} to version ${version.version}. Its latest version is ${latest.version}.`,
          ),
        );
      }),
    );
}
