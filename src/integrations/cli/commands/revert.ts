import type { Command } from "commander";
import type { EntityVersion } from "../../../../entities/entity-version";
import { VersioningError } from "../../../base/errors";
import { isDeletion } from "../../../read/history/deleted";
import { findRecord } from "../../../read/history/record";
import { preview } from "../../../write/revert/revert";
import type { ShownRecord } from "../../presentation/directory";
import { revertDiff } from "../../presentation/version-diffs";
import type { CommandContext } from "../command-context";
import {
  actor,
  comment,
  type Connected,
  dryRun,
  ENTITY,
  examples,
  jsonObject,
  KEY,
  VERSION,
  wholeNumber,
  yes,
} from "../define";
import { EXIT } from "../exit-codes";
import { printLosses } from "../losses";
import { selectVersion } from "../select-version";
import { styled } from "../terminal";
import { versionJson } from "../version-output";

interface RevertOptions {
  fields?: string;
  values?: Record<string, unknown>;
  force?: boolean;
  ifVersion?: number;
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
    .option("--if-version <number>", "only if this is still the latest version", wholeNumber(1))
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
        const record = await cli.record(entity, key);
        const version = await selectVersion(cli, record, selector, { toRestore: true });
        const fields = given.fields?.split(",").map((field) => cli.directory.field(record.model, field.trim()));
        const target = `${record.name} to version ${version.version}`;
        await writeBack(cli, record, version, {
          ...given,
          fields,
          plan: `Revert ${target}`,
          done: `Reverted ${target}`,
        });
      }),
    );
}

export function addRestore(program: Command, connected: Connected): void {
  program
    .command("restore")
    .description("bring a deleted or soft-deleted record back, with the children that were deleted with it")
    .argument("<entity>", ENTITY)
    .argument("<key>", KEY)
    .addOption(comment())
    .addOption(actor())
    .addOption(dryRun())
    .addOption(yes())
    .addHelpText("after", examples("restore post 7", 'restore post 7 -m "Deleted by mistake" --yes'))
    .action(
      connected(async (cli, entity: string, key: string) => {
        const record = await cli.record(entity, key);
        const last = await selectVersion(cli, record, "latest");
        if (!isDeletion(record.model, last)) {
          throw new VersioningError("CONFLICT", `${record.name} is not deleted. For an earlier state, use revert.`);
        }
        const name = cli.narrator.name(last);
        const request = { undelete: true, ifVersion: last.version! };
        await writeBack(cli, record, last, { ...request, plan: `Restore ${name}`, done: `Restored ${name}` });
      }),
    );
}

interface Request extends Omit<RevertOptions, "fields"> {
  fields?: string[];
  undelete?: boolean;
  /** What is said before the question, and after the write. */
  plan: string;
  done: string;
}

async function writeBack(
  cli: CommandContext,
  record: ShownRecord,
  version: EntityVersion,
  request: Request,
): Promise<void> {
  const { versions, narrator } = cli;
  const { fields, values, undelete, force } = request;
  const options = { fields, values, undelete };
  const seen = await selectVersion(cli, record, "latest");
  if ((request.ifVersion ?? seen.version) !== seen.version) {
    throw new VersioningError(
      "CONFLICT",
      `The latest version of ${record.name} is ${seen.version}, not ${request.ifVersion}.`,
    );
  }
  await narrator.load([version, seen], "all");
  const wording = cli.options.json ? {} : { related: narrator.relatedIn(version, seen) };
  const diff = await revertDiff(versions, record, version, options, wording);
  const { scope } = cli.directory;
  const resolved = await findRecord(scope, record.ref, { selectors: version });
  const { consequences, returning } = await preview(scope, resolved, version, { ...options, force: true });
  const losses = consequences.losses.length > 0 ? consequences.losses : undefined;
  const children = returning.map((each) => each.version);
  const along = children.map(({ entityType, entityId }) => ({ entityType, entityId }));
  if (losses && !force) {
    cli.exitCode = EXIT.disagreement;
    return cli.report({ ok: false, diff, losses }, (screen) => {
      screen.line("Nothing was changed. To give these up, add --force to revert.");
      printLosses(screen, losses);
    });
  }
  const agreed = await cli.confirm({ diff, losses, ...(undelete && { children: along }) }, (screen) => {
    screen.line(styled("bold", request.plan));
    screen.write(diff.toText({ color: screen.color }) || "No field would change.\n");
    for (const child of children) screen.line(`With it comes ${narrator.name(child)}.`);
    printLosses(screen, losses);
  });
  if (!agreed) return;
  if (!cli.options.yes && (await selectVersion(cli, record, "latest")).id !== seen.id) {
    throw new VersioningError("CONFLICT", `${record.name} changed while you were asked. Run the command again.`);
  }

  const ifVersion = cli.options.yes ? request.ifVersion : seen.version!;
  await cli.write(() => versions.revert(record.ref, version, { ...options, force, ifVersion }));
  const latest = await selectVersion(cli, record, "latest");
  await cli.report(versionJson(latest), (screen) =>
    screen.line(`${request.done}. Its latest version is ${latest.version}.`),
  );
}
