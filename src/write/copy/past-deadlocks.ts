import { setTimeout as sleep } from "node:timers/promises";
import type { CallScope } from "../../capture/entry/scope";

const MOST_TRIES = 20;

/**
 * Runs a transaction again when the database ends it to break a deadlock, unless it is the caller's. Locking in the order
 * of keys is not enough to prevent one: MySQL may scan a table for a list of keys, and then locks all that it passes.
 */
export async function pastDeadlocks<T>({ runtime, manager }: CallScope, transaction: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await transaction();
    } catch (error) {
      if (manager.queryRunner || tries === MOST_TRIES || runtime.dialect.failureOf(error) !== "deadlock") throw error;
      await sleep(Math.random() * 20 * tries);
    }
  }
}
