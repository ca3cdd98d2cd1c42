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
  listenTo(): new () => object {
    return ALL_VERSION_CLASSES;
  }

  afterLoad(version: EntityVersion, event?: LoadEvent<EntityVersion>): Promise<void> | void {
    return prepareLoaded(accessOf(event!.queryRunner), version, event!.metadata);
  }

  afterTransactionCommit({ queryRunner }: TransactionCommitEvent): Promise<void> | void {
    const session = findSession(queryRunner);
    if (session?.hasCallbacksDue) return session.settle();
  }

  afterTransactionRollback(event: TransactionRollbackEvent): Promise<void> | void {
    return this.afterTransactionCommit(event);
  }
}
