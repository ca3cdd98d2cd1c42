import type { Command } from "commander";
import { counted } from "../../presentation/wording";
import { actor, comment, type Connected, dryRun, ENTITY, examples, jsonObject, KEY, yes } from "../define";
import { noHistory } from "../select-version";

export function addRedact(program: Command, connected: Connected): void {
  program
    .command("redact")
    .description("remove the values of some fields from all of a record's history")
    .argument("<entity>", ENTITY)
    .argument("<key>", KEY)
    .argument("<fields...>", "the fields to remove")
    .option("--values <json>", "values to write to the row first, as a JSON object", jsonObject)
    .addOption(comment())
    .addOption(actor())
    .addOption(dryRun())
    .addOption(yes())
    .addHelpText(
      "after",
      examples('redact user 7 email phone -m "Erasure request"', `redact user 7 email --values '{"email":null}'`),
    )
    .action(
      connected(
        async (cli, entity: string, key: string, names: string[], { values }: { values?: Record<string, unknown> }) => {
          const { directory, versions } = cli;
          const record = await cli.record(entity, key);
          const fields = names
            .flatMap((name) => name.split(","))
            .map((name) => directory.field(record.model, name, { ignoredToo: true }));
          const count = await versions.createQueryBuilder("v", record.ref).where("v.event <> 'redact'").getCount();
          if (count === 0) throw noHistory(record);

          const agreed = await cli.confirm({ fields, versions: count }, (screen) => {
            screen.line(
              `This removes ${fields.join(", ")} from ${counted(count, "version")} of ${record.name} for good,`,
            );
            screen.line("and from the copies that its branches inherited.");
            const kept =
              "The row stays as it is, and its next version will hold its values. To replace them, add --values.";
            screen.line(values ? `The row is given ${JSON.stringify(values)}.` : kept);
          });
          if (!agreed) return;
          const result = await cli.write(() => versions.redact(record.ref, fields, { values }));
          await cli.report(result, (screen) => screen.line(`Redacted ${counted(result.versions, "version")}.`));
        },
      ),
    );
}
