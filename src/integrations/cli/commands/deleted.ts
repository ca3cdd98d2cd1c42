import type { Command } from "commander";
import { writeKey } from "../../presentation/key-text";
import { type Connected, ENTITY, examples, wholeNumber } from "../define";
import { printTable } from "../table";
import { styled } from "../terminal";
import { actorSpan, describedJson, eventSpan, numberSpan } from "../version-output";

export function addDeleted(program: Command, connected: Connected): void {
  program
    .command("deleted")
    .description("list an entity's deleted and soft-deleted records")
    .argument("<entity>", ENTITY)
    .option("-n, --limit <count>", "how many to list", wholeNumber(1), 30)
    .option("--cursor <cursor>", "go on where an earlier list ended")
    .addHelpText("after", examples("deleted post", "deleted post -n 100 --json"))
    .action(
      connected(async (cli, entity: string, options: { limit: number; cursor?: string }) => {
        const { directory, narrator } = cli;
        const model = directory.model(entity);
        const page = { take: options.limit, cursor: options.cursor };
        const { items, cursor } = await cli.versions.deleted<unknown>(model.metadata.target, page);
        await directory.noteEarlier(items);
        await narrator.load(items);
        const json = cli.options.json ? items.map((version) => describedJson(cli, version)) : [];
        await cli.report({ items: json, cursor }, (screen) => {
          if (items.length === 0) return screen.line("No deleted records.");
          printTable(
            screen,
            ["Key", "Version", "Time", "Event", "Title", "Actor", "Comment"].map((title, i) => ({ title, cut: i > 3 })),
            items.map((each) => [
              writeKey(model, each.entityId) + (directory.isEarlier(each) ? " (earlier record)" : ""),
              numberSpan(each),
              styled("dim", cli.zone.text(each.createdAt)),
              eventSpan(each),
              narrator.title(each) ?? "",
              actorSpan(cli, each),
              each.comment ?? "",
            ]),
          );
          if (cursor) cli.notes.line(styled("dim", `For older ones, add --cursor ${cursor}`));
        });
      }),
    );
}
