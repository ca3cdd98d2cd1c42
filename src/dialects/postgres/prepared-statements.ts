import { digest } from "../../model/shape";
import type { Step } from "./pipeline";
import { type Parsing, unprepared } from "./pipeline-query";

/** Each holds memory on the server for as long as its connection lasts. */
const MOST_PREPARED = 100;
/** A plan is made anew whenever its uses have grown by this factor, as the tables may have too. */
const GROWTH = 8;
/** The SQLSTATE classes of a statement that was prepared for an earlier schema, or that the server has dropped. */
const STALE = /^(0A|22|26|42)/;

export function mayBeStale(error: unknown): boolean {
  return STALE.test((error as { code?: string }).code ?? "");
}

/** A statement keeps the types that its parameters had at its first use, and each tenant's schema has enum types of its own. */
export interface Surroundings {
  environmentId: string;
  /** Stands for the types of the columns. */
  signature: string;
}

interface Prepared {
  name: string;
  uses: number;
  renewAt: number;
  /** Whether the server may have a statement of this name. */
  sent: boolean;
}

/** The prepared statements of one connection of `pg`, which TypeORM cannot ask for. */
export class PreparedStatements {
  /** By environment, and then by text. */
  readonly #prepared = new Map<string, Map<string, Prepared>>();
  #count = 0;
  #expired = false;
  /** How often the server has refused a statement as made for another schema. */
  #refusals = 0;

  constructor(private readonly client: any) {}

  /** Has them all prepared anew. */
  expire(): void {
    this.#expired = true;
  }

  /** After a failure it is unknown whether the server has parsed the `steps` that were sent with their text. */
  failed(steps: readonly Step[], { environmentId }: Surroundings, error: unknown): void {
    if (mayBeStale(error)) this.expire();
    if (/^(0A|42)/.test((error as { code?: string }).code ?? "")) this.#refusals++;
    for (const { text } of steps) {
      const entry = this.#prepared.get(environmentId)?.get(text);
      if (entry) entry.renewAt = 0;
    }
  }

  /** Such as `versioning_update_post_1f3a9c02`. It is the same on every connection, so traces can be grouped by it. */
  nameOf({ name, text }: Step, { environmentId }: Surroundings): string {
    const known = this.#prepared.get(environmentId)?.get(text);
    if (known) return known.name;
    const words = name!.toLowerCase().replace(/[^a-z0-9]+/g, "_");
    return `versioning_${words.slice(0, 40)}_${digest([environmentId, text], 10)}`;
  }

  /** For a step that is being written to the connection. */
  parsingOf(step: Step, surroundings: Surroundings): Parsing {
    if (this.#expired) for (const id of this.#prepared.keys()) this.#closeAllOf(id);
    this.#expired = false;
    const entry = step.name === undefined ? undefined : this.#entryOf(step, surroundings);
    if (!entry) return unprepared(step);
    const { name } = entry;
    if (++entry.uses < entry.renewAt) return { name };

    this.#close(entry);
    entry.sent = true;
    entry.renewAt = GROWTH * GROWTH;
    while (entry.renewAt <= entry.uses) entry.renewAt *= GROWTH;
    // A pooler shares prepared statements between its clients by their text, so another plan takes another text.
    const plan = digest([surroundings.environmentId, surroundings.signature, this.#refusals, entry.renewAt], 10);
    return { name, text: `${step.text}\n/* plan ${plan} */` };
  }

  #entryOf(step: Step, surroundings: Surroundings): Prepared | undefined {
    const { environmentId } = surroundings;
    const byText = this.#prepared.get(environmentId) ?? new Map<string, Prepared>();
    const known = byText.get(step.text);
    if (known) return known;
    if (this.#count >= MOST_PREPARED) {
      const oldest = [...this.#prepared.keys()].find((id) => id !== environmentId);
      if (oldest === undefined) return undefined;
      this.#closeAllOf(oldest);
    }
    const entry = { name: this.nameOf(step, surroundings), uses: 0, renewAt: 0, sent: false };
    this.#prepared.set(environmentId, byText.set(step.text, entry));
    this.#count++;
    return entry;
  }

  #closeAllOf(environmentId: string): void {
    const byText = this.#prepared.get(environmentId)!;
    for (const entry of byText.values()) this.#close(entry);
    this.#count -= byText.size;
    this.#prepared.delete(environmentId);
  }

  // By the protocol's own message: unlike DEALLOCATE, it does not fail on a statement that is gone.
  #close({ name, sent }: Prepared): void {
    if (!sent) return;
    const { connection } = this.client;
    connection.close({ type: "S", name });
    delete connection.parsedStatements[name];
  }
}
