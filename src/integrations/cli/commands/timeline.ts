import type { Command } from "commander";
import { childRelations, relationsOption } from "../../presentation/children";
import { type Connected, ENTITY, examples, KEY, wholeNumber } from "../define";
import { noHistory } from "../select-version";
import { styled } from "../terminal";
import { actorSpan, changeTexts, describedJson, eventSpan } from "../version-output";

interface Options {
  relations?: string;
  limit: number;
  cursor?: string;
}

export function addTimeline(program: Command, connected: Connected): void {
  program
    .command("timeline")
    .description("list the changesets that touched a record or its children")
    .argument("<entity>", ENTITY)
    .argument("<key>", KEY)
    .option("--relations <paths>", "the relations to follow, separated by commas (default: those to its children)")
    .option("-n, --limit <count>", "how many to list", wholeNumber(1), 30)
    .option("--cursor <cursor>", "go on where an earlier list ended")
    .addHelpText("after", examples("timeline invoice 7", "timeline invoice 7 --relations lines.remarks,customer"))
    .action(
      connected(async (cli, entity: string, key: string, options: Options) => {
        const { directory, versions, narrator } = cli;
        const record = await cli.record(entity, key);
        const paths =
          options.relations?.split(",").flatMap((path) => path.trim() || []) ??
          childRelations(directory.runtime.catalog, record.model).map(({ path }) => path);
        const page = { relations: relationsOption(paths), take: options.limit, cursor: options.cursor };
        const { items, cursor } = await versions.timeline(record.ref, page);
        if (items.length === 0 && (await versions.count(record.ref)) === 0) throw noHistory(record);
        const all = items.flatMap((item) => item.versions);
        await directory.noteEarlier(all);
        await narrator.load(all);

        const listed = cli.options.json ? items : [];
        const json = listed.map((item) => ({ ...item, versions: item.versions.map((v) => describedJson(cli, v)) }));
        await cli.report({ items: json, cursor }, (screen) => {
          if (items.length === 0) screen.line("No changes.");
          items.forEach(({ id, createdAt, versions: own }, index) => {
            if (index > 0) screen.line();
            const [first] = own;
            const actor = first.actorId === null ? [] : ["  ", actorSpan(cli, first)];
            screen.line(styled("yellow", id), "  ", styled("dim", cli.zone.text(createdAt)), ...actor);
            if (first.comment) screen.line(styled("bold", first.comment));
            for (const version of own) {
              screen.line("  ", eventSpan(version), " ", narrator.name(version));
              for (const text of changeTexts(cli, version)) screen.line("    ", text);
            }
          });
          if (cursor) cli.notes.line(styled("dim", `For older ones, add --cursor ${cursor}`));
        });
      }),
    );
}
