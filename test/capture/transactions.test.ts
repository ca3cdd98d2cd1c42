import { setImmediate as tick } from "node:timers/promises";
import type { EntityManager } from "typeorm";
import { VersionRepository, withoutVersioning, withVersionContext } from "typeorm-versioned";
import { Author, blog, blogEntities, Post, Tag, Team } from "../fixtures/team-posts";
import { describeEachCapture } from "../support/capture-modes";
import { typeormMajor } from "../support/databases";
import { addedBy, summary } from "../support/history-check";
import { expectError } from "../support/refusals";
import { useTwins, type Write } from "../support/twins";

const retitle = (m: EntityManager, id: number, title: string) => m.update(Post, id, { title });
const undone = new Error("undone");
const abandon = (m: EntityManager, work: Write) =>
  m
    .transaction(async (inner) => {
      await work(inner);
      throw undone;
    })
    .catch((error) => expect(error).toBe(undone));

describeEachCapture("transactions and context", (db) => {
  const twins = useTwins(db, blog);

  /** For work whose order is not fixed, and so cannot be compared with a twin. */
  function recordedBy(work: Write) {
    const { manager } = twins.dataSource;
    return addedBy(manager, blog, () => work(manager));
  }

  it("gives the versions of one transaction one changeset, savepoints included", async () => {
    const { added } = await twins.run(async (m) => {
      await m.transaction(async (outer) => {
        await retitle(outer, 1, "X");
        await outer.transaction((inner) => inner.save(Tag, { name: "x" }));
        await outer.delete(Post, 4);
      });
      await retitle(m, 1, "Y");
    });
    const ids = added.map(({ changesetId }) => changesetId);
    expect(ids.map((id) => ids.indexOf(id))).toEqual([0, 0, 0, 3]);
  });

  it("starts a new changeset for each transaction and statement of one query runner", async () => {
    const { added } = await twins.run(async (m) => {
      const runner = m.connection.createQueryRunner();
      await runner.manager.transaction((inner) => retitle(inner, 1, "W"));
      await abandon(runner.manager, (inner) => retitle(inner, 1, "lost"));
      await runner.manager.transaction((inner) => retitle(inner, 1, "X"));
      await retitle(runner.manager, 1, "Y");
      await runner.manager.save(Post, { id: 1, title: "Z" });
      await runner.release();
    });
    expect(new Set(added.map(({ changesetId }) => changesetId)).size).toBe(4);
  });

  it("leaves no version of a transaction that rolls back", async () => {
    const { added } = await twins.run((m) =>
      abandon(m, async (inner) => {
        await inner.save(Post, { id: 2, title: "X", tags: [] });
        await inner.transaction((savepoint) => savepoint.delete(Author, 1));
      }),
    );
    expect(added).toEqual([]);
  });

  it("rolls versions back with their savepoint, and leaves no gap in the numbers", async () => {
    const { added } = await twins.run((m) =>
      m.transaction(async (outer) => {
        await abandon(outer, (inner) => retitle(inner, 2, "lost"));
        await retitle(outer, 2, "X");
        await abandon(outer, (inner) => inner.save(Post, { id: 2, title: "lost", tags: [] }));
        await retitle(outer, 2, "Y");
      }),
    );
    expect(added.map(({ version, state }) => `${version} ${state.title}`)).toEqual(["1 B", "2 X", "3 Y"]);
  });

  it("announces versions after the outermost commit, and never those that rolled back", async () => {
    const announced: unknown[] = [];
    const stop = twins.versions.on("created", (version) => void announced.push(version.state.title));
    const { manager } = twins.dataSource;
    try {
      await abandon(manager, (inner) => retitle(inner, 1, "lost"));
      await manager.transaction(async (outer) => {
        await outer.transaction((inner) => retitle(inner, 1, "kept"));
        await abandon(outer, (inner) => retitle(inner, 1, "lost"));
        await tick();
        expect(announced).toEqual([]);
      });
    } finally {
      stop();
    }
    expect(announced).toEqual(["kept"]);
  });

  it("lets a transaction read its own versions at once", async () => {
    await abandon(twins.dataSource.manager, async (m) => {
      const post = await m.save(m.create(Post, { slug: "e", title: "first", tags: [{ id: 1 }] }));
      expect(await new VersionRepository(m).count(post)).toBe(1);
      await m.save(Object.assign(post, { title: "second" }));
      const history = await new VersionRepository(m).history(post);
      expect(history.map((version) => version.toEntity().title)).toEqual(["first", "second"]);
    });
  });

  it("goes on after a failed statement wherever the database does", async () => {
    const { error, recorded } = await twins.attempt((m) =>
      m.transaction(async (inner) => {
        await retitle(inner, 1, "X");
        await inner.update(Post, 2, { slug: "a" }).catch(() => undefined);
        if (db.kind !== "postgres") await retitle(inner, 3, "Y");
      }),
    );
    expect(error).toBeUndefined();
    expect(recorded).toEqual(db.kind === "postgres" ? [] : ["post 1 update", "post 3 update"]);
  });

  it("records what a failed save() wrote into a transaction that goes on", async () => {
    const { recorded } = await twins.run((m) =>
      m.transaction((inner) => inner.save(Post, [{ slug: "e" }, { id: 1, slug: "b" }]).catch(() => undefined)),
    );
    expect(recorded).toEqual(db.kind === "postgres" ? [] : ["post new create"]);
  });

  it("goes on after a save() that failed for a reason other than the database's", async () => {
    const broken = () => {
      throw undone;
    };
    const { recorded } = await twins.run((m) =>
      m.transaction(async (inner) => {
        await expect(inner.save(Post, [{ slug: "e" }, { id: 1, title: broken as any }])).rejects.toBe(undone);
        await retitle(inner, 3, "Y");
      }),
    );
    expect(recorded).toEqual(["post 3 update", "post new create"]);
  });

  it("does not let a listener's failure roll back the transaction of a parallel caller", async () => {
    const { manager } = twins.dataSource;
    let other!: Promise<unknown>;
    let proceed!: () => void;
    const stop = twins.versions.on("created", async () => {
      stop();
      await new Promise<void>((begun) => {
        other = manager.transaction(async (inner) => {
          await retitle(inner, 3, "Y");
          await new Promise<void>((resolve) => ((proceed = resolve), begun()));
        });
      });
      throw undone;
    });
    const added = await recordedBy(async () => {
      await expect(manager.save(Post, { id: 1, title: "X" })).rejects.toMatchObject({ code: "LISTENER_FAILED" });
      proceed();
      await other;
    });
    expect(summary(added)).toEqual(["post 1 update", "post 3 update"]);
  });

  it.each([
    ["COMMIT", ["post 1 update"]],
    ["ROLLBACK", []],
  ])("joins a transaction that was begun in raw SQL and ends in %s", async (end, expected) => {
    const { recorded } = await twins.run(async (m) => {
      const runner = m.connection.createQueryRunner();
      await runner.query("BEGIN");
      await retitle(runner.manager, 1, "X").finally(() => runner.query(end).finally(() => runner.release()));
    });
    expect(recorded).toEqual(expected);
  });

  it("records parallel statements of one transaction", async () => {
    const added = await recordedBy((m) =>
      m.transaction((inner) =>
        Promise.all([
          ...[1, 1, 2, 1].map((id) => inner.increment(Post, { id }, "score", 1)),
          inner.save(Post, { id: 3, title: "X", tags: [{ id: 3 }] }),
          inner.delete(Post, 4),
        ]),
      ),
    );
    expect(summary(added)).toEqual([...[1, 1, 1, 2, 3].map((id) => `post ${id} update`), "post 4 delete"]);
  });

  it("keeps parallel writes apart when one of them fails", async () => {
    const added = await recordedBy(async (m) => {
      const writes = [retitle(m, 1, "X"), m.update(Post, 2, { slug: "a" }), retitle(m, 3, "X")];
      const outcomes = await Promise.allSettled(writes);
      expect(outcomes.map(({ status }) => status)).toEqual(["fulfilled", "rejected", "fulfilled"]);
    });
    expect(summary(added)).toEqual(["post 1 update", "post 3 update"]);
  });

  it.each([
    ["update()", (m: EntityManager, name: string) => retitle(m, 1, name)],
    ["insert()", (m: EntityManager, name: string) => m.insert(Post, { slug: name, title: name })],
    ["save()", (m: EntityManager, name: string) => m.save(Post, { slug: name, title: name, tags: [{ id: 1 }] })],
  ])("gives each of many parallel %s calls its own actor, or none", async (_call, write) => {
    const pool = db.kind === "sqlite" ? {} : { poolSize: 2 };
    const { dataSource } = await db.connect(blogEntities, {}, pool);
    const names = Array.from({ length: 12 }, (_, at) => `${["a", "b", "nobody"][at % 3]}-${at}`);
    const actorOf = (name: unknown) => (String(name).startsWith("nobody") ? null : String(name));
    const added = await recordedBy(() =>
      Promise.all(
        names.map((name) => {
          const actor = actorOf(name);
          const work = () => write(dataSource.manager, name);
          return actor ? withVersionContext({ actor }, work) : work();
        }),
      ),
    );
    expect(added.map(({ state }) => state.title).sort()).toEqual(names.sort());
    expect(added.map(({ actorId }) => actorId)).toEqual(added.map(({ state }) => actorOf(state.title)));
  });

  it("follows the context from statement to statement of one transaction", async () => {
    const { added } = await twins.run((m) =>
      m.transaction(async (inner) => {
        await withVersionContext({ actor: "user-1", comment: "outer" }, async () => {
          await withVersionContext({ comment: "inner" }, () => retitle(inner, 2, "X"));
          await retitle(inner, 2, "Y");
        });
        await retitle(inner, 2, "Z");
      }),
    );
    expect(added.map(({ event, actorId, comment }) => [event, actorId, comment])).toEqual([
      ["baseline", null, null],
      ["update", "user-1", "inner"],
      ["update", "user-1", "outer"],
      ["update", null, null],
    ]);
  });

  it("names the actor on the versions of cascades", async () => {
    const { added } = await twins.run((m) => withVersionContext({ actor: "user-1" }, () => m.delete(Team, 1)));
    const actors = added.filter(({ event }) => event !== "baseline").map(({ actorId }) => actorId);
    expect(actors).toEqual(Array(7).fill("user-1"));
  });

  it("records work that runs beside withoutVersioning()", async () => {
    const { manager } = twins.dataSource;
    await Promise.all([withoutVersioning(() => retitle(manager, 1, "X")), retitle(manager, 3, "X")]);
    expect([await twins.versions.count([Post, 1]), await twins.versions.count([Post, 3])]).toEqual([
      (await twins.versions.history([Post, 1])).filter(({ state }) => state.title === "A").length,
      2,
    ]);
  });

  it("reads the previous values from the row, and not from the entity that save() was given", async () => {
    const { manager } = twins.dataSource;
    const stale = await manager.findOneByOrFail(Post, { id: 3 });
    await withoutVersioning(() => retitle(manager, 3, "unseen"));
    await manager.save(Object.assign(stale, { title: "X" }));
    expect((await twins.versions.get(stale, "latest"))!.changes.title).toEqual({ old: "unseen", new: "X" });
  });

  if (db.kind !== "sqlite") {
    it("numbers the versions of two transactions that edit one row", async () => {
      const added = await recordedBy(async (m) => {
        let second: Promise<unknown> | undefined;
        let reading!: () => void;
        const hasRead = new Promise<void>((resolve) => (reading = resolve));
        await m.transaction(async (first) => {
          await first.increment(Post, { id: 3 }, "score", 1);
          second = m.transaction(async (other) => {
            await new VersionRepository(other).count([Post, 3]);
            reading();
            await other.increment(Post, { id: 3 }, "score", 10);
          });
          await hasRead;
        });
        await second;
      });
      expect(added.map(({ version, state }) => [version, Number(state.score)])).toEqual([
        [2, 7],
        [3, 17],
      ]);
    });
  }

  describe("a write that cannot be recorded", () => {
    async function refuses(work: Write, code: string) {
      expect(await recordedBy((m) => expectError(() => work(m), code))).toEqual([]);
    }

    if (db.mode === "subscriber") {
      const writes: [string, Write][] = [
        ["update()", (m) => retitle(m, 1, "X")],
        ["insert()", (m) => m.insert(Post, { slug: "e" })],
        ["delete()", (m) => m.delete(Team, 1)],
        ["save()", (m) => m.save(Post, { id: 1, title: "X", tags: [] })],
        ["save() without a transaction", (m) => m.save(Post, { id: 1, title: "X", tags: [] }, { transaction: false })],
      ];
      it.each(writes)("is rolled back when %s finds no version table", async (_call, write) => {
        const { dataSource } = await db.connect(blogEntities, { table: { name: "absent" } });
        await refuses(() => write(dataSource.manager), "MISSING_TABLE");
      });

      it.each(writes.slice(0, 4))(
        "is not committed by a transaction that swallows the error of %s",
        async (_, write) => {
          const { dataSource } = await db.connect(blogEntities, { table: { name: "absent" } });
          let swallowed: unknown;
          const swallow = (m: EntityManager) => write(m).catch((error) => void (swallowed = error));
          expect(await recordedBy(() => dataSource.transaction(swallow).catch(() => undefined))).toEqual([]);
          expect(swallowed).toMatchObject({ code: "MISSING_TABLE" });
        },
      );
    }

    if (typeormMajor === 0 && db.mode === "subscriber") {
      it("is refused with native parameters", () =>
        refuses(
          (m) => (m.createQueryBuilder().delete().from(Post) as any).setNativeParameters({ id: 1 }).execute(),
          "UNRECORDABLE_WRITE",
        ));
    }

    if (db.mode === "subscriber") {
      it("is refused when it does not say whose link it adds", () =>
        refuses(
          (m) => m.createQueryBuilder().insert().into("post_tag", ["tagId"]).values({ tagId: 3 }).execute(),
          "UNRECORDABLE_WRITE",
        ));
    }

    if (db.kind === "postgres" && db.mode === "subscriber") {
      const hidden = (m: EntityManager) =>
        m.createQueryBuilder().update(Post).set({ title: "X" }).where("id = 1").returning("id");
      const around = (m: EntityManager) => m.createQueryBuilder().addCommonTableExpression(hidden(m), "changed");

      it("is refused inside a common table expression of a query", () =>
        refuses((m) => around(m).select("id").from("changed", "changed").getRawMany(), "UNRECORDABLE_WRITE"));

      it("is refused inside a common table expression of another write", () =>
        refuses((m) => around(m).insert().into(Team).values({ name: "x" }).execute(), "UNRECORDABLE_WRITE"));
    }
  });
});
