import { broadcast } from "../../base/typeorm/broadcasting";
import type { WriteScope } from "../../capture/entry/scope";
import { classOf } from "../../model/hydrate";
import { type HooksOf, runAfter, runBefore, sourceEntity } from "./clone-hooks";
import type { Copy } from "./copies";

/** Runs the listeners and subscribers of the moved records: a move inserts each copy, and then removes its source. */
export class MoveListeners {
  constructor(
    private readonly work: WriteScope,
    private readonly records: Copy[],
  ) {}

  /** What listeners change in a copy before it is inserted is written with it. */
  async aroundInsert(insert: () => Promise<void>): Promise<void> {
    const { runtime, operation, manager } = this.work;
    const target = { writer: operation, manager };
    const broadcasting =
      (when: "Before" | "After"): HooksOf =>
      ({ table, row }) => [({ copy }) => broadcast(manager, when, { metadata: classOf(table, row), written: copy })];
    await runBefore(runtime.catalog, target, this.records, broadcasting("Before"));
    await insert();
    await runAfter(runtime.catalog, target, this.records, broadcasting("After"));
  }

  async aroundRemove(remove: () => Promise<void>): Promise<void> {
    const { runtime, manager } = this.work;
    const removals = this.records.map((copy) => ({
      metadata: classOf(copy.source.table, copy.source.row),
      stored: sourceEntity(runtime.catalog, copy),
    }));
    for (const removal of removals) await broadcast(manager, "Before", removal);
    await remove();
    for (const removal of removals) await broadcast(manager, "After", removal);
  }
}
