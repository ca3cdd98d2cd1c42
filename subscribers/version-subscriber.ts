import type { EntitySubscriberInterface, LoadEvent, TransactionCommitEvent, TransactionRollbackEvent } from "typeorm";
import type { EntityVersion } from "../entities/entity-version";
import { accessOf, findSession } from "../src/capture/entry/access";
import { prepareLoaded } from "../src/read/history/loaded-versions";
import { ALL_VERSION_CLASSES } from "./version-classes";

/**
 * The global subscriber that `withVersioning()` registers. Its presence switches capture on for a DataSource; it also
 * delivers events once a transaction has ended, and makes each loaded version readable.
 */
export class VersionSubscriber implements EntitySubscriberInterface<EntityVersion> {
  /** Called by TypeORM: it hears of the versions of every version table. */
  listenTo(): new () => object {
    return ALL_VERSION_CLASSES;
  }

  /** Called by TypeORM: gives a loaded version what `toEntity()` and `changes` need. */
  afterLoad(version: EntityVersion, event?: LoadEvent<EntityVersion>): Promise<void> | void {
    return prepareLoaded(accessOf(event!.queryRunner), version, event!.metadata);
  }

  /** Called by TypeORM: delivers the events that are due. */
  afterTransactionCommit({ queryRunner }: TransactionCommitEvent): Promise<void> | void {
    const session = findSession(queryRunner);
    if (session?.hasCallbacksDue) return session.settle();
  }

  /** Called by TypeORM: finishes the work that waited for the transaction's end. */
  afterTransactionRollback(event: TransactionRollbackEvent): Promise<void> | void {
    return this.afterTransactionCommit(event);
  }
}
