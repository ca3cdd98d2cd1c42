import { Column, type DataSource, Entity, type EntityManager, PrimaryColumn } from "typeorm";
import { type EntityVersion, Versioned, type VersionRepository } from "typeorm-versioned";

@Entity()
@Versioned()
export class Counter {
  @PrimaryColumn("int") id!: number;
  @Column("int", { default: 0 }) value!: number;
}

@Entity()
@Versioned()
export class Gauge {
  @PrimaryColumn("int") id!: number;
  @Column("int", { default: 0 }) value!: number;
}

export const nameOf = ({ entityType, entityId, version, event }: EntityVersion) =>
  `${entityType} ${entityId} ${version === null ? event : `#${version}`}`;

/** Follows a feed, and keeps its cursor. */
export class Reader {
  cursor: string | undefined;

  constructor(public versions: VersionRepository) {}

  async page(take?: number): Promise<EntityVersion[]> {
    const { items, cursor } = await this.versions.feed({ cursor: this.cursor, take });
    this.cursor = cursor;
    return items;
  }

  async names(take?: number): Promise<string[]> {
    return (await this.page(take)).map(nameOf);
  }
}

/** Runs `work` while a transaction is open on a connection of its own. What `work` does not end is rolled back. */
export async function withOpenTransaction(
  dataSource: DataSource,
  work: (manager: EntityManager, commit: () => Promise<void>) => Promise<void>,
): Promise<void> {
  const runner = dataSource.createQueryRunner();
  await runner.startTransaction();
  try {
    await work(runner.manager, () => runner.commitTransaction());
  } finally {
    while (runner.isTransactionActive) await runner.rollbackTransaction();
    await runner.release();
  }
}
