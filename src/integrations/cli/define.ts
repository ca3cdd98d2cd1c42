import { type Command, InvalidArgumentError, Option } from "commander";
import { TimeZone } from "../../base/time-zone";
import type { CommandContext, SharedOptions } from "./command-context";
import type { Streams } from "./terminal";

/** Turns a command's body into an action: connects, hands it the arguments and then the options, and disconnects. */
export type Connected = <Args extends unknown[]>(
  body: (cli: CommandContext, ...args: Args) => Promise<void>,
) => (this: Command, ...args: Args) => Promise<void>;

/** Likewise for a body that loads the DataSource's file itself, and gives the exit code. */
export type Unconnected = (
  body: (given: { file: string; options: SharedOptions; streams: Streams; signal: AbortSignal }) => Promise<number>,
) => (this: Command) => Promise<void>;

export const ENTITY = "an entity's class or table name, in any letter case";
export const KEY = "the record's key; a composite one as orderId=7,line=2";
export const VERSION = "a number, first, latest, a label or a date";

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  typeorm-versioned -d data-source.ts ${line}`).join("\n")}`;
}

export function wholeNumber(least: number, most = 1_000_000_000): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}

export function timeZone(name: string): TimeZone {
  const zone = TimeZone.named(name);
  if (zone) return zone;
  throw new InvalidArgumentError("Give the name of a time zone, such as Europe/Berlin or UTC.");
}

export function jsonObject(text: string): object {
  try {
    const json: unknown = JSON.parse(text);
    if (typeof json === "object" && json !== null && !Array.isArray(json)) return json;
  } catch {
    // The message below serves both faults.
  }
  throw new InvalidArgumentError(`Give a JSON object, such as '{"title":"New"}'.`);
}

export const yes = (): Option => new Option("-y, --yes", "go ahead without asking");
export const dryRun = (): Option => new Option("--dry-run", "only show what would be done");
export const actor = (): Option =>
  new Option("--actor <actor>", "record under this actor (default: cli:<your login name>)");
export const comment = (): Option => new Option("-m, --comment <text>", "why, stored with the new versions");
export const batchSize = (): Option =>
  new Option("--batch-size <count>", "rows in each batch").argParser(wholeNumber(1));
