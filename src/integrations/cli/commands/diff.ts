import { type Command, Option } from "commander";
import type { DiffOptions } from "../../../read/diff/version-diff";
import { changeDiff, versionsDiff } from "../../presentation/version-diffs";
import { type Connected, ENTITY, examples, KEY, VERSION, wholeNumber } from "../define";
import { selectVersion } from "../select-version";

interface Options extends Pick<DiffOptions, "ignoreWhitespace" | "ignoreCase"> {
  context: number;
  format: "unified" | "context" | "json-patch";
}

export function addDiff(program: Command, connected: Connected): void {
  program
    .command("diff")
    .description("compare two versions of a record")
    .argument("<entity>", ENTITY)
    .argument("<key>", KEY)
    .argument("[from]", `${VERSION}; without it, what the latest version changed`)
    .argument("[to]", VERSION, "latest")
    .addOption(
      new Option("--format <format>", "how to print it")
        .choices(["unified", "context", "json-patch"])
        .default("unified"),
    )
    .option("-U, --context <lines>", "unchanged lines around each change", wholeNumber(0), 3)
    .option("-w, --ignore-whitespace", "hide differences in white space")
    .option("-i, --ignore-case", "hide differences in letter case")
    .addHelpText("after", examples("diff post 7", "diff post 7 1 3", "diff post 7 yesterday"))
    .action(
      connected(async (cli, entity: string, key: string, from: string | undefined, to: string, options: Options) => {
        const { directory, narrator } = cli;
        const record = await cli.record(entity, key);
        const newer = await selectVersion(cli, record, to);
        const older = from === undefined ? undefined : await selectVersion(cli, record, from);
        // Scripts get keys, and people titles too.
        const titled = cli.options.json || options.format === "json-patch" ? [] : older ? [older, newer] : [newer];
        await narrator.load(titled, "all");
        const wording = titled.length > 0 ? { related: narrator.relatedIn(...titled) } : {};
        const diff = older ? versionsDiff(directory, older, newer, wording) : changeDiff(directory, newer, wording);

        const { format, context: contextLines, ignoreWhitespace, ignoreCase } = options;
        const shown = { contextLines, ignoreWhitespace, ignoreCase };
        if (format === "json-patch") return cli.out.json(diff.toJsonPatch());
        if (cli.options.json) return cli.out.json({ ...diff.toJSON(), fields: diff.toHunks(shown) });
        const text = diff.toText({ ...shown, format, color: cli.out.color });
        if (text) cli.out.write(text);
        else cli.notes.line("No differences.");
      }),
    );
}
