import type { Loss } from "../../base/data-loss";
import { type Screen, styled } from "./terminal";

const LISTED = 20;

export function printLosses(screen: Screen, losses: readonly Loss[] = []): void {
  if (losses.length === 0) return;
  screen.line(styled("red", "History cannot make these good:"));
  for (const { message } of losses.slice(0, LISTED)) screen.line(`  ${message}`);
  if (losses.length > LISTED) screen.line(styled("dim", `  and ${losses.length - LISTED} more`));
}
