import type { DataSource } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { checkChoice, invalidOption } from "../../base/options-check";
import { sharedIdentityOf } from "../../base/typeorm/metadata";

/** Versions of one record that were trashed, erased or pruned. */
export interface VersionsRemoved {
  /** The entity's name in history. */
  entityType: string;
  /** The record's key, as text. */
  entityId: string;
  /** The numbers of the versions. */
  versions: number[];
}

/** A record and the one that was made from it, each as its entity's name and its primary key. */
export interface RecordCopied {
  /** The record that was cloned or moved. */
  source: { entity: string; key: Record<string, unknown> };
  /** The record that was made from it. */
  target: { entity: string; key: Record<string, unknown> };
}

/** What listeners are given, by event. All fire after the outermost transaction has committed. */
export interface VersionEvents {
  /** Any new version, those of reverts, branches and forks too. */
  created: EntityVersion;
  /** A record was reverted. */
  reverted: EntityVersion;
  /** The `branch` version of a new branch, after its `created`. */
  branched: EntityVersion;
  /** The `fork` version of a new fork, after its `created`. */
  forked: EntityVersion;
  /** Versions that `trash()` hid. */
  trashed: VersionsRemoved;
  /** Versions that `erase()`, `purge()` or a revert with `discardLater` deleted. */
  erased: VersionsRemoved;
  /** Versions that retention deleted: once for each record in a write or a batch. */
  pruned: VersionsRemoved;
  /** A record that `clone()` copied. */
  cloned: RecordCopied;
  /** A record that `move()` took to another table. */
  moved: RecordCopied;
}

type Name = keyof VersionEvents;
/** A listener for `on()`. The call that committed waits for it, if it returns a promise. */
export type VersionListener<E extends Name> = (payload: VersionEvents[E]) => unknown;

const NAMES: Name[] = ["created", "reverted", "branched", "forked", "trashed", "erased", "pruned", "cloned", "moved"];

/** The listeners of one DataSource. */
export class Listeners {
  readonly #entries = new Set<{ event: Name; listener: VersionListener<never> }>();

  add<E extends Name>(event: E, listener: VersionListener<E>): () => void {
    checkChoice("on()", "event", event ?? null, NAMES);
    if (typeof listener !== "function") throw invalidOption("on()", "the listener must be a function");
    const entry = { event, listener };
    this.#entries.add(entry);
    return () => void this.#entries.delete(entry);
  }

  has(...events: Name[]): boolean {
    return this.#entries.size > 0 && [...this.#entries].some(({ event }) => events.includes(event));
  }

  /** Calls the listeners one after another, and returns what they threw. */
  async call<E extends Name>(event: E, payload: VersionEvents[E]): Promise<unknown[]> {
    const failures: unknown[] = [];
    for (const entry of [...this.#entries].filter((each) => each.event === event)) {
      try {
        await (entry.listener as VersionListener<E>)(payload);
      } catch (error) {
        failures.push(error);
      }
    }
    return failures;
  }
}

const byDataSource = new WeakMap<object, Listeners>();

/** Listeners can be added before a DataSource is initialized, and survive its `destroy()`. */
export function listenersOf(dataSource: DataSource): Listeners {
  const shared = sharedIdentityOf(dataSource);
  const listeners = byDataSource.get(shared) ?? byDataSource.get(dataSource) ?? new Listeners();
  byDataSource.set(dataSource, listeners).set(shared, listeners);
  return listeners;
}
