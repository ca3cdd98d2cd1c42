import { messageOf } from "../error-text";

export type CheckName =
  | "start-up"
  | "typeorm"
  | "tables"
  | "indexes"
  | "privileges"
  | "engines"
  | "secrets"
  | "untracked-rows"
  | "orphaned-history"
  | "cascades"
  | "database-triggers"
  | "stale-triggers"
  | "row-security"
  | "slow-writes";

/** What a check has found. A problem fails the command. A note is of something that may well be meant. */
export interface Finding {
  level: "problem" | "note";
  message: string;
  remedy: string;
}

export type NamedFinding = Finding & { check: CheckName };

export const problem = (message: string, remedy: string): Finding => ({ level: "problem", message, remedy });
export const note = (message: string, remedy: string): Finding => ({ level: "note", message, remedy });

/** The package's own errors end in their remedy. `remedy` is for the others. */
export function problemFrom(error: unknown, remedy: string): Finding {
  const message = messageOf(error);
  const isOwn = error instanceof Error && error.name === "VersioningError";
  const [, cause, own] = (isOwn && /^(.*?\.)\s+([A-Z].*)$/.exec(message)) || [];
  return own ? problem(cause, own) : problem(message, remedy);
}
