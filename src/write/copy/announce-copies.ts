import type { Runtime } from "../../capture/runtime/runtime";
import type { Copy } from "./copies";
import type { TargetTransaction } from "./destination";
import { eventOf } from "./named-record";

/** Tells the listeners of the source's DataSource of each copied record, once the copies are committed. */
export function announceCopies(
  { listeners }: Runtime,
  transaction: Pick<TargetTransaction, "afterCommit">,
  event: "cloned" | "moved",
  copies: readonly Copy[],
): void {
  if (!listeners.has(event)) return;
  const payloads = copies.map(eventOf);
  transaction.afterCommit(async () => {
    const failures: unknown[] = [];
    for (const payload of payloads) failures.push(...(await listeners.call(event, payload)));
    if (failures.length > 0) throw failures.length === 1 ? failures[0] : new AggregateError(failures);
  });
}
