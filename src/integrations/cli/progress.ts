import { escapeTerminal } from "../../read/diff/escape-terminal";
import type { Progress } from "../../write/batches";
import type { Screen } from "./terminal";

const BAR = 24;
const REDRAW_MS = 80;
const CLEAR_LINE = "\r\x1b[2K";

/** Runs `work` with a bar that is gone when it ends. Only a terminal gets one. */
export async function withProgressBar<T>(
  screen: Screen,
  work: (onProgress: (progress: Progress) => void) => Promise<T>,
): Promise<T> {
  let drawnAt: number | undefined;
  try {
    return await work(({ entityType, done, total }) => {
      if (!screen.isTerminal || (drawnAt !== undefined && done < total && Date.now() - drawnAt < REDRAW_MS)) return;
      drawnAt = Date.now();
      // The application may add rows while the work runs.
      const share = total > 0 ? Math.min(1, done / total) : 1;
      const bar = "█".repeat(Math.floor(share * BAR)).padEnd(BAR, "░");
      const percent = `${Math.floor(share * 100)}%`.padStart(4);
      const line = `${bar} ${percent}  ${done.toLocaleString("en")}/${total.toLocaleString("en")}  ${escapeTerminal(entityType)}`;
      screen.write(CLEAR_LINE + line.slice(0, screen.width - 1));
    });
  } finally {
    if (drawnAt !== undefined) screen.write(CLEAR_LINE);
  }
}
