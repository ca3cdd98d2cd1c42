import { alignSequences } from "../../read/diff/align-sequences";
import { WorkBudget } from "../../read/diff/work-budget";

/** The lines of the base from `start` up to `end` give way to `lines`. */
interface Edit {
  side: "ours" | "theirs";
  start: number;
  end: number;
  lines: string[];
}

/** Combines two sides' edits of a text by line. Unless it is `clean`, the text shows both sides between markers. */
export function mergeText(base: string, ours: string, theirs: string): { text: string; clean: boolean } {
  const original = base.split("\n");
  const edits = [...editsOf("ours", original, ours), ...editsOf("theirs", original, theirs)];
  edits.sort((first, second) => first.start - second.start || first.end - second.end);

  const parts: string[][] = [];
  let [done, clean] = [0, true];
  for (const { start, end, members } of groupsOf(edits)) {
    const [our, their] = (["ours", "theirs"] as const).map((side) =>
      applied(
        original,
        start,
        end,
        members.filter((edit) => edit.side === side),
      ),
    );
    parts.push(original.slice(done, start));
    if (members.length === 1) parts.push(members[0].lines);
    else if (our.length === their.length && our.every((line, index) => line === their[index])) parts.push(our);
    else {
      parts.push(["<<<<<<< ours"], our, ["======="], their, [">>>>>>> theirs"]);
      clean = false;
    }
    done = end;
  }
  return { text: [...parts, original.slice(done)].flat().join("\n"), clean };
}

function editsOf(side: Edit["side"], original: readonly string[], text: string): Edit[] {
  const lines = text.split("\n");
  const { replacements } = alignSequences(original, lines, new WorkBudget().lineSteps);
  return replacements.map((each) => ({
    side,
    start: each.oldStart,
    end: each.oldEnd,
    lines: lines.slice(each.newStart, each.newEnd),
  }));
}

/** Gathers the edits, which are in order, that cannot be applied one after the other. */
function groupsOf(edits: readonly Edit[]): { start: number; end: number; members: Edit[] }[] {
  const groups: ReturnType<typeof groupsOf> = [];
  for (const edit of edits) {
    const group = groups.at(-1);
    if (group && (edit.start < group.end || group.members.some((member) => collide(member, edit)))) {
      group.members.push(edit);
      group.end = Math.max(group.end, edit.end);
    } else groups.push({ start: edit.start, end: edit.end, members: [edit] });
  }
  return groups;
}

/** Neighbours collide if both insert at one place, or if both bring the same line, which would then appear twice. */
function collide(first: Edit, second: Edit): boolean {
  if (first.end !== second.start) return false;
  if (first.start === second.end) return true;
  const brought = new Set(first.lines);
  return second.lines.some((line) => line.trim() !== "" && brought.has(line));
}

function applied(original: readonly string[], start: number, end: number, edits: readonly Edit[]): string[] {
  const edited = edits.flatMap((edit, index) => [
    original.slice(edits[index - 1]?.end ?? start, edit.start),
    edit.lines,
  ]);
  return [...edited, original.slice(edits.at(-1)?.end ?? start, end)].flat();
}
