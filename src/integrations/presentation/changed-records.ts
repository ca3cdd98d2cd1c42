import { PAGE_SIZE } from "../../base/sql/pages";
import { changesIn } from "../../read/history/changesets";
import type { Directory, Subject } from "./directory";

/** The record of each version that an undo would reverse. Unlike `changeset()`, that includes the trashed ones. */
export async function* changedRecords({ runtime, scope }: Directory, changesetId: string): AsyncGenerator<Subject> {
  for (const store of runtime.stores) {
    const query = changesIn(scope, store, changesetId).select(["v.id", "v.entityType", "v.entityId"]).limit(PAGE_SIZE);
    for (let after: string | undefined = "0"; after !== undefined;) {
      const page: (Subject & { id: string })[] = await query.clone().andWhere("v.id > :after", { after }).getMany();
      yield* page;
      after = page[PAGE_SIZE - 1]?.id;
    }
  }
}
