import type { Command } from "commander";
import { counted } from "../../presentation/wording";
import { type Connected, examples, type Unconnected } from "../define";
import { examine } from "../doctor/examine";
import type { NamedFinding } from "../doctor/finding";
import { EXIT } from "../exit-codes";
import { withProgressBar } from "../progress";
import { Screen, styled } from "../terminal";

export function addDoctor(program: Command, _connected: Connected, unconnected: Unconnected): void {
  program
    .command("doctor")
    .description("check the set-up, and say how to mend it; changes nothing")
    .addHelpText("after", examples("doctor", "doctor --json"))
    .action(
      unconnected(async ({ file, options, streams, signal }) => {
        const [out, notes] = [streams.stdout, streams.stderr].map(
          (each) => new Screen(each, streams.env, options.color),
        );
        const findings = await withProgressBar(notes, (onProgress) =>
          examine(file, { signal, onProgress: notes.isTerminal ? onProgress : undefined }),
        );
        const ok = findings.every(({ level }) => level === "note");
        if (options.json) await out.json({ ok, findings });
        else print(out, findings);
        return ok ? EXIT.done : EXIT.disagreement;
      }),
    );
}

function print(screen: Screen, findings: readonly NamedFinding[]): void {
  for (const { level, check, message, remedy } of findings) {
    screen.line(styled(level === "problem" ? "red" : "yellow", level), " ", styled("bold", check));
    for (const line of message.split("\n")) screen.line("  ", line);
    screen.line("  ", styled("cyan", "Remedy: "), remedy);
    screen.line();
  }
  const problems = findings.filter(({ level }) => level === "problem").length;
  const notes = findings.length - problems;
  screen.line(
    problems > 0 ? styled("red", counted(problems, "problem")) : styled("green", "No problems"),
    notes > 0 ? `, ${counted(notes, "note")}.` : ".",
  );
}
