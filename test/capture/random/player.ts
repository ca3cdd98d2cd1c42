import fc from "fast-check";
import { type EntityManager, TypeORMError } from "typeorm";
import { withVersionContext } from "typeorm-versioned";
import { blog } from "../../fixtures/team-posts";
import { checkHistory, eventBetween, type Moment, observe, recordName } from "../../support/history-check";
import { type Block, type Operation, perform, type Step } from "./operations";

/** MODEL_RUNS and MODEL_SEED make a longer or another run: `MODEL_RUNS=2000 MODEL_SEED=7 npx jest capture/random`. */
export function runsOf(quick: number): fc.Parameters<any> {
  return { numRuns: Number(process.env.MODEL_RUNS ?? quick), seed: Number(process.env.MODEL_SEED ?? 20) };
}

export const TIMEOUT = process.env.MODEL_RUNS ? 24 * 3_600_000 : 180_000;

/** Asserts what must hold between the moments before and after one operation. If it writes, it returns a new one. */
export type Check = (
  before: Moment,
  after: Moment,
  actor: string,
  manager: EntityManager,
) => Promise<Moment | void> | void;

export function oneVersionPerChange(before: Moment, after: Moment, actor: string): void {
  const added = checkHistory(before, after).filter(({ event }) => event !== "baseline");
  const expected = [...new Set([...before.rows.keys(), ...after.rows.keys()])].flatMap((record) => {
    const event = eventBetween(before.rows.get(record), after.rows.get(record));
    return event ? [`${record} ${event} by ${actor}`] : [];
  });
  const actual = added.map((version) => `${recordName(version)} ${version.event} by ${version.actorId}`);
  expect(actual.sort()).toEqual(expected.sort());
}

const rollback = new Error("Rolled back on purpose");

/** Plays one step, checks the history after each of its operations, and returns the moment after it. */
export async function play(manager: EntityManager, step: Step, before: Moment, check: Check): Promise<Moment> {
  return "steps" in step ? playBlock(manager, step, before, check) : playOperation(manager, step, before, check);
}

async function playBlock(manager: EntityManager, block: Block, before: Moment, check: Check): Promise<Moment> {
  let inside = before;
  await manager
    .transaction(async (inner) => {
      for (const step of block.steps) inside = await play(inner, step, inside, check);
      if (!block.commit) throw rollback;
    })
    .catch((error) => {
      if (error !== rollback) throw error;
    });
  const after = await observe(manager, blog);
  expect(after).toEqual(block.commit ? inside : before);
  return after;
}

async function playOperation(manager: EntityManager, step: Operation, before: Moment, check: Check): Promise<Moment> {
  const actor = `user-${step.rolls[0]}`;
  const write = (each: EntityManager) => withVersionContext({ actor }, () => perform(each, step, before.rows));
  // A failed statement would end PostgreSQL's whole transaction, and so gets a savepoint.
  const guarded = manager.queryRunner?.isTransactionActive && manager.connection.options.type === "postgres";
  await (guarded ? manager.transaction(write) : write(manager)).catch((error) => {
    if (!isOwnFault(error)) throw error;
  });
  const after = await observe(manager, blog);
  return (await check(before, after, actor, manager)) ?? after;
}

/** Random writes break the schema's constraints. Any other failure would be the library's. */
function isOwnFault(error: any): boolean {
  if (!(error instanceof TypeORMError) || /entity_version/.test((error as any).query ?? "")) return false;
  return /constraint|duplicate|a second time|entity id is not set|cascade delete/i.test(error.message);
}
