import { createHash } from "node:crypto";
import type { Loss } from "../../base/data-loss";
import type { Subject } from "../presentation/directory";
import { html } from "./html";
import { Refusal } from "./refusal";
import type { Visit } from "./visit";

export function lossNotice({ pageSize }: Visit, losses: readonly Loss[], action: "revert" | "undo") {
  return html`<div class="notice warning stack" role="alert">
    <p>History cannot bring these back, not even by undoing the ${action}.</p>
    <ul>
      ${losses.slice(0, pageSize).map(({ message }) => html`<li>${message}</li>`)}
      ${losses.length > pageSize && html`<li>and ${losses.length - pageSize} more</li>`}
    </ul>
  </div>`;
}

export function lossesJson(losses: readonly Loss[]): object[] {
  return losses.map(({ entityType, entityId, message }) => ({ type: entityType, id: entityId, message }));
}

/** Asks `authorize` about each row that a write would reach. It cannot be asked about one that has no history. */
export async function demandAll(
  visit: Visit,
  action: "revert" | "undo",
  subjects: readonly Subject[],
  denial: string,
): Promise<void> {
  const unversioned = new Set<string>();
  for (const subject of subjects) {
    if (!visit.directory.modelOf(subject)) unversioned.add(subject.entityType);
    else if (!(await visit.access.allows(action, subject))) throw new Refusal(403, denial);
  }
  if (unversioned.size === 0) return;
  throw new Refusal(
    409,
    `This ${action} would change rows that keep no history, in ${[...unversioned].join(", ")}. Only code or the ` +
      `command line can force it.`,
  );
}

/** Differs when the entries do, but not with their order, which is the database's. */
export function digestOf(entries: readonly object[]): string {
  const texts = entries.map((each) => JSON.stringify(each)).sort();
  return createHash("sha256").update(texts.join()).digest("base64url");
}
