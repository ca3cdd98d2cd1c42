import { VersionRepository } from "typeorm-versioned";
import { Track } from "./catalogue";
import { Invoice, InvoiceLine } from "./sales";
import type { Store } from "./store";

export async function revertEverything({ dataSource }: Store): Promise<void> {
  await dataSource.transaction(async (manager) => {
    const versions = new VersionRepository(manager);
    // An invoice has to be back before the lines that refer to it.
    for (const entity of [Track, Invoice, InvoiceLine]) {
      const edits = await versions
        .createQueryBuilder<{ id: number }>("v", entity)
        .andWhere("v.event IN ('update', 'delete')")
        .getMany();
      for (const edit of edits) await versions.revert<{ id: number }>([entity, edit.toEntity().id], "first");
      console.log(`Reverted ${edits.length} of ${entity.name}.`);
    }
  });
}
