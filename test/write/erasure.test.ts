import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Column, type DataSource, Entity, type EntityManager, PrimaryColumn, PrimaryGeneratedColumn } from "typeorm";
import { Versioned, VersionIgnore, VersionRepository, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase, exactDriver } from "../support/databases";
import { expectError } from "../support/refusals";

/** Large enough that diff storage makes patches. */
const FILLER = "-".repeat(200);

@Entity()
@Versioned()
class Member {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") email!: string;
  @Column("varchar", { default: FILLER }) bio!: string;
}

@Entity()
@Versioned()
class Former {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar", { name: "old_email" }) email!: string;
  @Column("varchar") bio!: string;
}

/** Not versioned. */
@Entity()
class Waiting {
  @PrimaryColumn("integer") id!: number;
  @Column("varchar") email!: string;
  @Column("varchar") bio!: string;
}

@Entity()
@Versioned()
class Seat {
  @PrimaryColumn("integer") id!: number;
  @Column("varchar") email!: string;
  @Column("varchar", { default: FILLER }) bio!: string;
}

const COMPUTED = { generatedType: "STORED", insert: false, update: false } as const;

@Entity()
@Versioned()
class Login {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") email!: string;
  @Column("varchar") trim!: string;
  @Column("varchar", { asExpression: "lower(email)", ...COMPUTED }) lowered!: string;
  @Column("varchar", { asExpression: "trim('email')", ...COMPUTED }) unrelated!: string;
}

describeEachDatabase("erasure", (db) => {
  let dataSource: DataSource;
  let manager: EntityManager;
  let versions: VersionRepository;
  let seats = 1000;

  beforeAll(async () => {
    const separateTables = [{ name: "former_version", entities: [Former] }];
    const entities = [Member, Former, Waiting, Seat, Login];
    ({ dataSource, versions } = await db.open(entities, { storage: "diff", separateTables }, exactDriver(db)));
    manager = dataSource.manager;
  });

  async function stored(): Promise<string> {
    const rows = ["entity_version", "former_version"].map((table) => dataSource.query(`SELECT * FROM ${table}`));
    return JSON.stringify(await Promise.all(rows));
  }
  async function member(...emails: string[]): Promise<Member> {
    const saved = await manager.save(manager.create(Member, { email: emails[0] }));
    for (const email of emails.slice(1)) await manager.update(Member, saved.id, { email });
    return saved;
  }
  const fresh = { keys: "fresh" } as const;
  const emails = async (record: object) =>
    (await versions.history(record)).map((version) => (version.toEntity() as Member).email);

  describe("redact()", () => {
    it("reaches the history, drafts and branches from before a move, under the column's name there", async () => {
      const first = await member("moved-1", "moved-2");
      await versions.draft(manager.create(Member, { id: first.id, email: "moved-3" }));
      await versions.branch(first, 2, { values: { email: "branch" } });
      const former = await versions.move(first, Former, fresh);
      await versions.redact(former, ["email"], { values: { email: "removed" } });
      expect(await stored()).not.toContain("moved-");
      expect((await versions.get(first, 2))!.toEntity().bio).toBe(FILLER);
    });

    it("follows a record that is named by the key it had before, and overwrites its row", async () => {
      const first = await member("onward-1");
      const former = await versions.move(first, Former, fresh);
      await versions.redact(first, ["email"], { values: { email: "removed" } });
      expect(await stored()).not.toContain("onward-");
      expect(await manager.findOneBy(Former, { id: former.id })).toMatchObject({ email: "removed" });
    });

    it("follows moves through a table that is not versioned, and whose creation was erased", async () => {
      const waiting = await versions.move(await member("passed-1"), Waiting);
      const former = await versions.move(waiting, Former, fresh);
      const id = seats++;
      await versions.move(former, Seat, { values: { id } });
      await manager.update(Seat, id, { email: "passed-2" });
      await versions.erase([Seat, id], 1);
      await versions.redact([Seat, id], ["email"]);
      expect(await stored()).not.toContain("passed-");
    });

    it("leaves the records that had the old key before and after it as they were", async () => {
      const id = seats++;
      const seatAndMove = async (email: string) => {
        await manager.insert(Seat, { id, email });
        return versions.move([Seat, id], Former, fresh);
      };
      const [before, own] = [await seatAndMove("before"), await seatAndMove("shared")];
      await manager.insert(Seat, { id, email: "shared" });
      await versions.redact(own, ["email"]);
      const all = await versions
        .createQueryBuilder("v", Seat)
        .where({ entityId: `${id}` })
        .orderBy("v.id")
        .getMany();
      expect(all.map(({ state }) => state.email)).toEqual(["before", "before", undefined, undefined, "shared"]);
      expect(await emails(before)).toEqual(["before"]);
    });

    it("keeps apart two records that were given one generated key", async () => {
      const { id } = await member("first-1");
      await manager.delete(Member, id);
      const former = await manager.save(manager.create(Former, { email: "second", bio: FILLER }));
      await versions.move(former, Member, { values: { id } });

      const first = [Member, id, { version: 1 }] as const;
      await versions.redact(first, ["email"], { values: { email: "removed" } });
      expect(await stored()).not.toContain("first-");
      expect([(await versions.redactions(first)).length, await versions.redactions([Member, id])]).toEqual([1, []]);
      expect(await versions.purge(first)).toEqual({ erased: 2 });
      expect(await emails([Member, id])).toEqual(["second"]);
      expect(await manager.findOneBy(Member, { id })).toMatchObject({ email: "second" });
    });

    it("removes the generated columns that are computed from a field, and no others", async () => {
      const { id } = await manager.save(manager.create(Login, { email: "COMPUTED-1", trim: "a" }));
      await versions.redact([Login, id], ["email", "trim"], { values: { email: "removed" } });
      expect(await stored()).not.toMatch(/computed-/i);
      expect((await versions.get([Login, id], 1))!.state).toEqual({ id, unrelated: "email" });
      expect((await versions.redactions([Login, id]))[0].metadata!.fields).toEqual(["email", "trim", "lowered"]);
    });

    if (db.kind === "sqlite") return;
    it.each<[string, (record: Member) => Promise<() => Promise<unknown>>]>([
      [
        "draft",
        async ({ id }) =>
          () =>
            versions.draft(manager.create(Member, { id, bio: "b" })),
      ],
      ["branch", async (record) => () => versions.branch(record, 1, { values: { email: "branch" } })],
      ["revert", async (record) => () => versions.revert(record, 1)],
      [
        "forced undo",
        async (record) => {
          const { changesetId } = (await versions.get(record, 2))!;
          return () => versions.undo(changesetId, { force: true });
        },
      ],
      [
        "replay",
        async (record) => {
          const { changesetId } = (await versions.get(record, 1))!;
          return () => versions.replay(Member, { at: changesetId, overwrite: true });
        },
      ],
      [
        "publish",
        async ({ id }) => {
          const draft = await versions.draft(manager.create(Member, { id, email: "raced-3" }));
          return () => versions.publish(draft, { force: true });
        },
      ],
    ])("leaves nothing to a %s that races with it", async (_call, prepare) => {
      const record = await member("raced-1", "raced-2");
      const run = await prepare(record);
      let racing: Promise<unknown> | undefined;
      await dataSource.transaction(async (inner) => {
        await new VersionRepository(inner).redact(record, ["email"], { values: { email: "removed" } });
        racing = run().catch((error) => expect(error.code).toBe("CONFLICT"));
        await Promise.race([racing, sleep(150)]);
      });
      await racing;
      expect(await stored()).not.toContain("raced-");
    });

    it.each(["redact", "purge"].flatMap((erasure) => ["undo", "revert", "fork"].map((call) => [erasure, call])))(
      "keeps what a %s takes from a deleted record from a racing %s",
      async (erasure, call) => {
        const record = await member(`late-${erasure}-${call}`);
        await manager.delete(Member, record.id);
        const { changesetId } = (await versions.get(record, "latest"))!;
        const run = (): Promise<unknown> =>
          call === "undo" ? versions.undo(changesetId) : versions[call as "fork"](record, 1);
        let racing: Promise<unknown> | undefined;
        await dataSource.transaction(async (inner) => {
          const own = new VersionRepository(inner);
          await (erasure === "purge" ? own.purge(record) : own.redact(record, ["email"]));
          racing = run().catch((error) => expect(error.name).toBe("VersioningError"));
          await Promise.race([racing, sleep(150)]);
        });
        await racing;
        expect(await stored()).not.toContain(`late-${erasure}-${call}`);
      },
    );
  });

  describe("purge()", () => {
    it("erases the history from before a move, and leaves the next record under the old key", async () => {
      const id = seats++;
      await manager.insert(Seat, { id, email: "purged-1" });
      const former = await versions.move([Seat, id], Former, fresh);
      await manager.insert(Seat, { id, email: "next" });
      expect(await versions.purge(former)).toEqual({ erased: 3 });
      expect(await stored()).not.toContain("purged-");
      expect((await versions.get([Seat, id], "latest"))!.toEntity()).toEqual({ id, email: "next", bio: FILLER });
    });

    it("leaves a record that lives on under another key", async () => {
      const first = await member("lives");
      const former = await versions.move(first, Former, fresh);
      expect(await versions.purge(first)).toEqual({ erased: 2 });
      expect(await emails(former)).toEqual(["lives"]);
    });

    it("needs force for a pinned version from before a move", async () => {
      const first = await member("pinned-1");
      await versions.pin(first, 1);
      const former = await versions.move(first, Former, fresh);
      await expectError(() => versions.purge(former), "PROTECTED_VERSION", `Member ${first.id}`);
      expect(await emails(former)).toEqual(["pinned-1"]);
      await versions.purge(former, { force: true });
      expect(await stored()).not.toContain("pinned-");
    });

    it("finds the history of a table that was renamed since the move", async () => {
      const id = seats++;
      await manager.insert(Seat, { id, email: "renamed-1" });
      const former = await versions.move([Seat, id], Former, fresh);
      await manager.query(`UPDATE former_version SET metadata = '{"movedFrom":{"entityType":"chair","entityId":"${id}"}}'
        WHERE entity_id = '${former.id}'`);
      await versions.purge(former);
      expect(await stored()).not.toContain("renamed-");
    });
  });

  describe("anonymize()", () => {
    const madeBy = (actor: object | string) => withVersionContext({ actor, metadata: { ip: "a" } }, () => member("a"));
    const actorOf = async (record: object) => (await versions.get(record, 1))!.actorId;

    it("asks whether an actor with the entity's id and no type is the same person", async () => {
      const user = await member("user");
      const [typed, untyped] = [await madeBy(user), await madeBy(String(user.id))];
      await expectError(() => versions.anonymize(user), "INVALID_ARGUMENT", `"${user.id}"`, "untyped: true");
      expect(await actorOf(typed)).toBe(String(user.id));
      expect(await versions.anonymize(user, { untyped: false })).toEqual({ versions: 1 });
      expect(await versions.anonymize(user, { untyped: true, clear: ["metadata"] })).toEqual({ versions: 1 });
      expect(await versions.get(untyped, 1)).toMatchObject({ actorId: "[anonymized]", metadata: null });
    });

    it("takes a UUID without a type for the same person", async () => {
      const id = randomUUID();
      const record = await madeBy(id);
      await versions.anonymize({ type: "user", id });
      expect(await actorOf(record)).toBe("[anonymized]");
    });

    it("reaches what an entity did before it was moved, and not what the next one with that key did", async () => {
      const seat = await manager.save(manager.create(Seat, { id: seats++, email: "a" }));
      const own = await madeBy(seat);
      const former = await versions.move(seat, Former, fresh);
      await sleep(2);
      await manager.insert(Seat, { id: seat.id, email: "b" });
      const next = await madeBy(seat);
      await versions.anonymize(former, { untyped: false });
      expect([await actorOf(own), await actorOf(next)]).toEqual(["[anonymized]", String(seat.id)]);
    });

    it("keeps the link between the two sides of a move when it clears metadata", async () => {
      const first = await member("a");
      const context = { actor: "mover", metadata: { ip: "mover-ip" } };
      const former = await withVersionContext(context, () => versions.move(first, Former, fresh));
      await versions.anonymize("mover", { clear: ["metadata"] });
      expect(await stored()).not.toContain("mover");
      expect(await versions.movedFrom(former)).toEqual([Member, { id: first.id }]);
    });
  });
});

@Entity("account")
@Versioned()
class OpenAccount {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") name!: string;
  @Column("varchar", { nullable: true }) hash!: string;
  @Column("varchar", { nullable: true }) token!: string;
}

@Entity("account")
@Versioned()
class Account {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") name!: string;
  @Column("varchar", { nullable: true }) @VersionIgnore() hash!: string;
  @Column("varchar", { nullable: true, select: false }) token!: string;
}

describeEachDatabase("a field that is hidden after it has history", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;

  beforeAll(async () => {
    const { dataSource: before, versions: earlier } = await db.open([OpenAccount], { storage: "diff" });
    await before.manager.insert(OpenAccount, { name: FILLER, hash: "secret-1", token: "secret-2" });
    await before.manager.update(OpenAccount, 1, { hash: "secret-3", token: "secret-4" });
    await earlier.draft(before.manager.create(OpenAccount, { id: 1, hash: "secret-5" }));
    ({ dataSource, versions } = await db.connect([Account], { storage: "diff" }));
  });

  it("is in no version that is read", async () => {
    const read = [...(await versions.history([Account, 1])), ...(await versions.drafts([Account, 1]))];
    expect(read).toHaveLength(3);
    const shown = read.map((version) => [version, version.toEntity(), version.changes]);
    const past = await versions.asOf(Account, new Date(9e12), "a").getRawMany();
    const others = [await versions.preview([Account, 1], 1), await versions.diff([Account, 1], 1, 2), past];
    expect(JSON.stringify([shown, others]).replaceAll(/secret-[34]/g, "live")).not.toContain("secret");
    expect(JSON.stringify(shown)).not.toContain("secret");
  });

  it("is not copied into a branch's history", async () => {
    const { id } = await versions.branch([Account, 1], 2);
    const rows = await dataSource.query(`SELECT state, previous FROM entity_version WHERE entity_id = '${id}'`);
    expect(rows).toHaveLength(3);
    expect(JSON.stringify(rows)).not.toContain("secret");
  });

  it("keeps a draft that changes it from being published without it", async () => {
    const [draft] = await versions.drafts([Account, 1]);
    await expectError(() => versions.publish(draft), "SCHEMA_MISMATCH", "hash");
  });
});
