import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { type DataSource, type EntityManager, type EntityTarget } from "typeorm";
import { type EntityVersion, VersioningError, type VersionRepository, withoutVersioning } from "typeorm-versioned";
import { describeEachCapture } from "../../support/capture-modes";
import { insertAsGiven } from "../../support/seeding";
import { rawRows } from "../../support/table-dump";
import { runsOf, TIMEOUT } from "./player";
import * as schema from "./projects";
import { Attachment, Idea, Label, OldLabel, Project, Remark, TABLES, Ticket } from "./projects";

/** What a step draws its choices from. */
class Dice {
  #thrown = 0;

  constructor(
    readonly manager: EntityManager,
    readonly versions: VersionRepository,
    private readonly rolls: number[],
  ) {}

  roll(sides: number): number {
    return this.rolls[this.#thrown++ % this.rolls.length] % sides;
  }

  text(): string {
    return `t${this.roll(1000)}`;
  }

  pick<T>(choices: readonly T[]): T {
    if (choices.length === 0) throw nothingToPick;
    return choices[this.roll(choices.length)];
  }

  async id(entity: EntityTarget<any>): Promise<number> {
    return this.pick(await this.manager.find(entity, { select: { id: true }, order: { id: "ASC" } })).id;
  }

  async version(entityType?: string): Promise<EntityVersion> {
    const all = await changes(this.versions);
    return this.pick(all.filter((version) => version.entityType === (entityType ?? version.entityType)));
  }
}

const nothingToPick = new Error("The step has nothing to work on");

function changes(versions: VersionRepository): Promise<EntityVersion[]> {
  return versions.createQueryBuilder("v").where("v.version > 0").orderBy("v.id").getMany();
}

const WRITES: Record<string, (dice: Dice) => Promise<unknown>> = {
  addProject: (d) =>
    d.manager.transaction(async (manager) => {
      const project = await manager.save(Project, { name: d.text() });
      await manager.save(Ticket, { project, pinned: 1 });
    }),
  addTicket: async (d) => d.manager.save(Ticket, { name: d.text(), projectId: await d.id(Project) }),
  addRemark: async (d) => d.manager.save(Remark, { project: { id: await d.id(Project) } }),
  addLabel: (d) => d.manager.save(Label, { name: d.text() }),
  attach: async (d) => d.manager.save(Attachment, { ticket: { id: await d.id(Ticket) } }),
  watch: async (d) => d.manager.query(`INSERT INTO watcher VALUES (${await d.id(Project)})`),
  link: async (d) => d.manager.save(Project, { id: await d.id(Project), labels: [{ id: await d.id(Label) }] }),
  view: async (d) => d.manager.increment(Project, { id: await d.id(Project) }, "views", 1),
  markDuplicate: async (d) => d.manager.update(Ticket, await d.id(Ticket), { duplicateOf: { id: await d.id(Ticket) } }),
  async rename(d) {
    const entity = d.pick([Project, Project, Ticket, Label]);
    await d.manager.update(entity, await d.id(entity), { name: d.text() });
  },
  async renameUnrecorded(d) {
    const id = await d.id(Project);
    await withoutVersioning(() => d.manager.update(Project, id, { name: d.text() }));
  },
  async hide(d) {
    const entity = d.pick([Project, Ticket]);
    await d.manager.update(entity, await d.id(entity), { token: d.text() });
  },
  async pin(d) {
    const { id, projectId } = await d.manager.findOneByOrFail(Ticket, { id: await d.id(Ticket) });
    await d.manager.transaction(async (manager) => {
      await manager.update(Ticket, { projectId }, { pinned: 0 });
      await manager.update(Ticket, id, { pinned: 1 });
    });
  },
  async remove(d) {
    const entity = d.pick([Project, Ticket, Ticket, Label]);
    await d.manager.delete(entity, await d.id(entity));
  },
  async reuseKey(d) {
    const [id, projectId] = [await d.id(Ticket), await d.id(Project)];
    await d.manager.delete(Ticket, id);
    await insertAsGiven(d.manager, Ticket, [{ id, projectId, name: d.text() }]);
  },
  async move(d) {
    const [from, to] = d.pick<any[]>([
      [Label, OldLabel],
      [Label, Idea],
      [Idea, Label],
    ]);
    const id = await d.id(from);
    if (await d.manager.existsBy(to, { id })) throw nothingToPick;
    await d.versions.move([from, id], to, { cascade: true });
  },
  prune: (d) => d.versions.prune(d.pick<any>([Project, Ticket])),
};

/** Each returns `false`, or throws, where it is refused. None is forced past a loss. */
const CALLS: Record<string, (dice: Dice) => Promise<unknown>> = {
  undo: async (d) => undoUnlessLossy(d.versions, (await d.version()).changesetId),
  async revert(d) {
    const version = await d.version(d.pick(["project", "ticket"]));
    return d.versions.revert([version.entityType, version.entityId], version);
  },
  async revertWithChildren(d) {
    const version = await d.version("project");
    return d.versions.revert([Project, version.entityId], version, { relations: { tickets: true, remarks: true } });
  },
  async replay(d) {
    const at = d.roll(4) > 0 ? (await d.version()).changesetId : undefined;
    return d.versions.replay([Project, Ticket, Remark, Label], { at, overwrite: true });
  },
};

/** Overwrites later changes, which history keeps. */
async function undoUnlessLossy(versions: VersionRepository, changesetId: string): Promise<boolean> {
  const trial = await versions.undo(changesetId, { dryRun: true });
  return (await versions.undo(changesetId, { force: !trial.losses })).ok;
}

/** Makes one call and takes it back. Returns what became of it. */
async function goBackAndReturn(dataSource: DataSource, dice: Dice, name: string): Promise<string> {
  const { versions } = dice;
  const everything = () => rawRows(dataSource, [...TABLES, "entity_version"]);
  const [before, known] = [await everything(), new Set((await changes(versions)).map(({ id }) => id))];
  const outcome = await CALLS[name](dice).catch((error) => {
    if (error instanceof VersioningError) return error;
    throw error;
  });
  if (outcome === false || outcome instanceof VersioningError) {
    if (!isDeepStrictEqual(await everything(), before)) throw new Error(`${name} wrote, and was refused: ${outcome}`);
    return outcome === false ? "refused DATA_LOSS" : `refused ${outcome.code}`;
  }

  const made = (await changes(versions)).filter(({ id, event }) => !known.has(id) && event !== "baseline");
  for (const id of new Set(made.map(({ changesetId }) => changesetId).toReversed())) {
    expect(await versions.undo(id)).toMatchObject({ ok: true, conflicts: [] });
  }
  expect({ ...(await everything()), entity_version: [] }).toEqual({ ...before, entity_version: [] });
  return made.length > 0 ? "undone" : "idle";
}

const stepOf = (names: string[]) =>
  fc.record({
    name: fc.constantFrom(...names),
    rolls: fc.array(fc.noBias(fc.nat(9999)), { minLength: 4, maxLength: 4 }),
  });
const round = fc.record({
  writes: fc.array(fc.noBias(stepOf(Object.keys(WRITES))), { minLength: 6, maxLength: 6 }),
  calls: fc.tuple(...Object.keys(CALLS).map((name) => stepOf([name]))),
});
const rounds = fc.array(round, { minLength: 1, maxLength: 6, size: "max" });

describeEachCapture("going back over random writes", (db) => {
  it(
    "can be undone to the last column of the last table, or is refused with nothing written",
    async () => {
      const { dataSource, versions } = await db.open(schema.entities);
      await dataSource.query(schema.WATCHER_TABLE);
      if (db.kind !== "mariadb") await dataSource.query(schema.PARTIAL_INDEX);
      const met = new Set<string>();

      const property = fc.asyncProperty(rounds, async (sequence) => {
        const diceOf = (rolls: number[]) => new Dice(dataSource.manager, versions, rolls);
        for (const table of [...TABLES, "entity_version"]) await dataSource.query(`DELETE FROM ${table}`);
        await dataSource.manager.save(Idea, {});
        for (const name of ["addProject", "addLabel", "addProject", "addTicket"]) await WRITES[name](diceOf([1]));
        for (const { writes, calls } of sequence) {
          for (const { name, rolls } of writes) {
            await WRITES[name](diceOf(rolls)).then(() => met.add(name), skip);
          }
          for (const { name, rolls } of calls) {
            await goBackAndReturn(dataSource, diceOf(rolls), name).then((end) => met.add(`${name} ${end}`), skip);
          }
        }
      });
      await fc.assert(property, { ...runsOf(5), endOnFailure: true });

      const ends = Object.keys(CALLS).flatMap((name) => [`${name} undone`, expect.stringMatching(`^${name} refused`)]);
      const losses = ["undo", "revertWithChildren", "replay"].map((name) => `${name} refused DATA_LOSS`);
      expect([...met].sort()).toEqual(expect.arrayContaining([...Object.keys(WRITES), ...ends, ...losses]));
    },
    TIMEOUT,
  );
});

function skip(error: unknown): void {
  if (error !== nothingToPick) throw error;
}
