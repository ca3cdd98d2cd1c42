import type { Command } from "commander";
import { toJsonValue } from "../../../read/diff/json-value";
import { titledValue } from "../../presentation/narrator";
import { type Connected, ENTITY, examples, KEY } from "../define";
import { selectVersion } from "../select-version";
import { printTable } from "../table";
import { styled } from "../terminal";
import { actorSpan, numberSpan } from "../version-output";

export function addBlame(program: Command, connected: Connected): void {
  program
    .command("blame")
    .description("show who last set each field of a record")
    .argument("<entity>", ENTITY)
    .argument("<key>", KEY)
    .addHelpText("after", examples("blame post 7", "blame OrderLine orderId=7,line=2"))
    .action(
      connected(async (cli, entity: string, key: string) => {
        const record = await cli.record(entity, key);
        const latest = await selectVersion(cli, record, "latest");
        const blamed = Object.entries(await cli.versions.blame(record.ref));
        await cli.narrator.load([latest], "all");
        await cli.narrator.load([...new Set(blamed.map(([, { version }]) => version))], "none");
        const related = cli.narrator.relatedIn(latest);
        const json = blamed.map(([field, { value, exact, version: each }]) => {
          const { version, createdAt, actorType, actorId, comment, changesetId } = each;
          return [
            field,
            { value: toJsonValue(value), exact, version, createdAt, actorType, actorId, comment, changesetId },
          ];
        });
        await cli.report(Object.fromEntries(json), (screen) =>
          printTable(
            screen,
            ["Field", "Version", "Time", "Actor", "Value"].map((title, i) => ({ title, cut: i >= 3 })),
            blamed.map(([field, { value, exact, version }]) => [
              field,
              exact ? numberSpan(version) : styled("yellow", `${version.version} or before`),
              styled("dim", cli.zone.text(version.createdAt)),
              exact ? actorSpan(cli, version) : styled("dim", "unknown"),
              titledValue(related, field, value, 200),
            ]),
          ),
        );
      }),
    );
}
