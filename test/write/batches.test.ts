import { Column, Entity, PrimaryGeneratedColumn } from "typeorm";
import { type BatchOptions, Versioned, type VersionRepository } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";

@Entity()
@Versioned({ keep: { count: 1, onWrite: false } })
class Memo {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") text!: string;
}

@Entity()
class OldMemo {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") text!: string;
}

const ROWS = 6;

describeEachDatabase("work in batches", (db) => {
  let versions: VersionRepository;

  beforeAll(async () => {
    const opened = await db.open([Memo, OldMemo]);
    const { manager } = opened.dataSource;
    versions = opened.versions;
    await manager.insert(
      Memo,
      Array.from({ length: ROWS }, () => ({ text: "a" })),
    );
    await manager.update(Memo, { text: "a" }, { text: "b" });
  });

  it.each<[string, (options: BatchOptions) => Promise<unknown>]>([
    ["verify()", (options) => versions.verify(Memo, options)],
    ["prune()", (options) => versions.prune(Memo, options)],
    ["move()", (options) => versions.move(Memo, OldMemo, { where: {}, atomic: false, ...options })],
  ])("%s lets the event loop run between two batches, so that a timer can stop it", async (_call, run) => {
    const controller = new AbortController();
    const done: number[] = [];
    const onProgress: BatchOptions["onProgress"] = (progress) => {
      done.push(progress.done);
      setImmediate(() => controller.abort(new Error("stopped")));
    };
    await expect(run({ batchSize: 1, signal: controller.signal, onProgress })).rejects.toThrow("stopped");
    expect(done).toEqual([1]);
  });
});
