import type { EntityVersion } from "typeorm-versioned";
import { Track } from "./catalogue";
import { INVOICE_ID } from "./edit";
import { Invoice } from "./sales";
import type { Store } from "./store";

function print(history: EntityVersion[]): void {
  for (const { entityType, entityId, version, event, actorId, comment } of history) {
    console.log(`${entityType} ${entityId} v${version} ${event}${actorId ? ` by ${actorId}: ${comment}` : ""}`);
  }
}

export async function showHistory({ versions }: Store): Promise<void> {
  print(await versions.history([Track, 1]));
  console.log((await versions.diff([Track, 1], "first")).toText({ color: process.stdout.isTTY }));

  const history = await versions.history([Invoice, INVOICE_ID]);
  print(history);
  console.log("Its last state:", history[history.length - 1].toEntity());
}
