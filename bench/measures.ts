import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import type { Progress } from "../src";

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** In milliseconds. */
export async function timed(work: () => Promise<unknown>): Promise<number> {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

/** Prints the time of some long work, and the heap that is in use after each quarter of it. */
export async function watchHeap(
  name: string,
  work: (options: { onProgress(progress: Progress): void }) => Promise<unknown>,
): Promise<void> {
  setFlagsFromString("--expose-gc");
  const collectGarbage = runInNewContext("gc") as () => void;
  const heaps: string[] = [];
  function onProgress({ done, total }: Progress): void {
    if (done < (total * (heaps.length + 1)) / 4) return;
    collectGarbage();
    heaps.push((process.memoryUsage().heapUsed / 2 ** 20).toFixed(0));
  }
  const time = await timed(() => work({ onProgress }));
  console.log(`${name}: ${(time / 1000).toFixed(1)} s, heap after each quarter ${heaps.join(", ")} MB`);
}
