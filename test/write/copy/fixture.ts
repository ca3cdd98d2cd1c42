import type { DeepPartial, EntityTarget, FindManyOptions, ObjectLiteral } from "typeorm";
import { EntityVersion } from "typeorm-versioned";
import type { TestDatabase } from "../../support/databases";
import { SharedConnection } from "../../support/shared-connection";

type OpenArguments = Parameters<TestDatabase["open"]>;

export class Fixture extends SharedConnection {
  constructor(db: TestDatabase, ...given: OpenArguments) {
    super();
    beforeAll(async () => {
      Object.assign(this, await db.open(...given));
      if (db.kind === "sqlite") await this.dataSource.query("PRAGMA synchronous = OFF");
    }, 120_000);
  }

  save<T extends ObjectLiteral>(entity: EntityTarget<T>, values: DeepPartial<T>): Promise<T> {
    return this.manager.save(entity, this.manager.create(entity, values));
  }

  /** In the order of `id`, soft-deleted or not. */
  find<T extends ObjectLiteral>(
    entity: EntityTarget<T>,
    where: FindManyOptions<T>["where"],
    relations?: FindManyOptions<T>["relations"],
  ): Promise<T[]> {
    return this.manager.find(entity, { where, relations, withDeleted: true, order: { id: "ASC" } as never });
  }

  /** The versions that `work` makes. */
  async recorded(work: () => Promise<unknown>): Promise<EntityVersion[]> {
    const [last] = await this.manager.find(EntityVersion, { order: { id: "DESC" }, take: 1 });
    await work();
    const query = this.versions.createQueryBuilder("v").where("v.id > :id", { id: last?.id ?? 0 });
    return query.orderBy("v.id").getMany();
  }

  async queries(work: () => Promise<unknown>): Promise<number> {
    const spy = jest.spyOn(this.dataSource.logger, "logQuery");
    try {
      await work();
      // MariaDB sends short statements together, and long ones alone.
      return spy.mock.calls.flatMap(([text]) => text.replace(/; END$/, "").split("; ")).length;
    } finally {
      spy.mockRestore();
    }
  }
}

/** Such as `{ "post create": 2 }`. */
export function tally(versions: EntityVersion[]): Record<string, number> {
  const counts: Record<string, number> = {};
  for (const { entityType, event } of versions)
    counts[`${entityType} ${event}`] = (counts[`${entityType} ${event}`] ?? 0) + 1;
  return counts;
}

export function ids(records: { id: unknown }[]): unknown[] {
  return records.map(({ id }) => id).sort();
}
