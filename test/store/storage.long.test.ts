import fc from "fast-check";
import { Column, Entity, PrimaryGeneratedColumn } from "typeorm";
import { EntityVersion, Versioned, VersionRepository, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { expectError } from "../support/refusals";
import { BODY, DAY, Note, Notebook, notebooks, Topic } from "../fixtures/notes";

describeEachDatabase("diff storage", (db) => {
  const open = notebooks(db);

  it("stores patches, a full state at least every 50 versions, and gives whole states however they are loaded", async () => {
    const book = await open({ storage: "diff" });
    const titles = Array.from({ length: 51 }, (_, index) => `T${index + 2}`);
    const note = await book.note("T1", ...titles);
    const raw = await book.dataSource.query("SELECT version, state FROM entity_version ORDER BY version");
    expect(raw.filter(({ state }) => JSON.stringify(state).includes(BODY)).map((row) => row.version)).toEqual([1, 51]);
    const loaded = await book.dataSource.manager.find(EntityVersion, { order: { version: "ASC" }, skip: 1, take: 99 });
    expect(loaded.map((v) => v.toEntity())).toMatchObject(titles.map((title) => ({ title, body: BODY })));
    expect(await book.versions.revert(note, 30)).toMatchObject({ title: "T30", body: BODY });
  });

  it("gives the same answers as snapshot storage, also when switched to and fro", async () => {
    const keep = { count: 5 };
    const [whole, patched] = [await open({ keep }), await open({ keep, storage: "diff" })];
    const someOf = async (book: Notebook, note: Note, n: number) => {
      const listed = await book.listed(note);
      return listed.length > 0 ? [listed[n % listed.length]] : [];
    };
    const actions: ((book: Notebook, note: Note, n: number) => Promise<unknown>)[] = [
      ...Array(3).fill((book, note, n) => book.retitle(note, `T${n}`)),
      (book, note, n) => book.notes.update(note.id, { status: `S${n % 3}` }),
      (book, note, n) => book.notes.update(note.id, { body: n % 3 ? BODY + (n % 3) : null }),
      (book, note, n) => withVersionContext({ amend: true }, () => book.retitle(note, `A${n}`)),
      (book, note, n) => book.versions.snapshot(note, n % 2 ? { except: ["status"] } : { include: ["secret"] }),
      async (book, note, n) => book.versions.erase(note, await someOf(book, note, n), { force: true }),
      async (book, note, n) => book.versions.erase(note, await someOf(book, note, n % 2 ? 0 : 59), { force: true }),
      async (book, note, n) => book.versions.pin(note, await someOf(book, note, n)),
      async (book, note, n) => Promise.all((await someOf(book, note, n)).map((v) => book.versions.revert(note, v))),
    ];
    const answers = async (book: Notebook, note: Note) =>
      (await book.rows(note)).map((v) => [
        v.version,
        v.event,
        { ...v.state, id: 0, updatedAt: 0 },
        { ...v.changes, id: 0 },
      ]);

    const steps = fc.sample(fc.noBias(fc.tuple(fc.nat(actions.length - 1), fc.nat(50))), { seed: 4, numRuns: 70 });
    const notes = [await whole.note("A"), await patched.note("A"), await patched.note("A")];
    let patches = 0;
    for (const [index, [action, n]] of steps.entries()) {
      const books = [whole, patched, index % 14 < 7 ? patched : whole];
      for (const [place, book] of books.entries()) await actions[action](book, notes[place], n);
      const expected = await answers(whole, notes[0]);
      expect([index, await answers(patched, notes[1]), await answers(books[2], notes[2])]).toEqual([
        index,
        expected,
        expected,
      ]);
      patches += (await patched.rows(notes[1])).filter((v) => v.baseVersion).length;
    }
    expect(patches).toBeGreaterThan(steps.length);
  });

  it("says so if a base was deleted behind its back", async () => {
    const book = await open({ storage: "diff" });
    const note = await book.note("A", "B");
    await book.dataSource.query("DELETE FROM entity_version WHERE version = 1");
    await expectError(() => book.versions.history(note), "VERSION_NOT_FOUND", "patches");
  });

  it("finds the version in force at a time, whatever gaps the numbers have", async () => {
    const book = await open();
    const note = await book.note("1", ..."23456789abcdef");
    const ages = [30, 29, 29, 29, 20, 19, 18, 17, 16, 15, 15, 9, 8, 7, 6];
    const start = Date.now() - 40 * DAY;
    for (const [index, { id }] of (await book.rows(note)).entries()) {
      await book.dataSource.manager.update(EntityVersion, id, { createdAt: new Date(start - ages[index]) });
    }
    for (const gap of [[], [8, 4, 12], [1, 2, 15]]) {
      await book.versions.erase(note, gap);
      const all = await book.versions.history(note);
      for (const age of [31, 30, 29, 28, 18, 17, 15, 10, 6, 5]) {
        const time = new Date(start - age);
        const [early, late] = [all.filter((v) => v.createdAt <= time), all.filter((v) => v.createdAt >= time)];
        expect(await book.versions.get(note, time)).toEqual(early.at(-1) ?? null);
        expect(await book.versions.history(note, { to: time })).toEqual(early);
        expect(await book.versions.history(note, { from: time })).toEqual(late);
      }
    }
    expect(await book.versions.get([Note, 999_999], new Date())).toBeNull();
  });

  it("serves readers and writers while pruning removes a base at each write", async () => {
    const book = await open({ storage: "diff", keep: { count: 4 }, labels: "increment" });
    const notes = [await book.note("A"), await book.note("A"), await book.note("A")];
    const write = async (note: Note, name: string) => {
      for (let step = 0; step < 8; step++) await book.notes.update(note.id, { title: name + step });
    };
    const read = async (note: Note) => {
      for (let step = 0; step < 20; step++)
        expect((await book.versions.get(note, "latest"))!.toEntity().body).toBe(BODY);
    };
    await Promise.all(notes.flatMap((note) => [write(note, "a"), write(note, "b"), read(note)]));
    for (const note of notes) {
      const rows = await book.rows(note);
      expect(rows.map((v) => [v.label, v.toEntity().body])).toEqual([14, 15, 16, 17].map((n) => [`v${n}`, BODY]));
    }
  });

  if (db.kind === "sqlite") return;

  it.each(["erases", "prunes"])(
    "orphans no patch when a transaction with an old snapshot %s its base",
    async (verb) => {
      const book = await open({ storage: "diff", auto: false, keep: { count: 1, onWrite: false } });
      const note = await book.note("A");
      await book.versions.snapshot(note);
      await book.versions.snapshot(note, { force: true });
      const work = book.dataSource.transaction("REPEATABLE READ", async (manager) => {
        const inside = new VersionRepository(manager);
        const [base] = await inside.createQueryBuilder("v", note).orderBy("v.version").getMany();
        await book.versions.snapshot(note, { force: true });
        await book.versions.snapshot(note, { force: true });
        await (verb === "erases" ? inside.erase(note, base) : inside.prune(note));
      });
      if (db.kind === "postgres") await expect(work).rejects.toThrow(/could not serialize/);
      else await work;
      const rows = await book.rows(note);
      expect(rows.map((v) => v.toEntity().body)).toEqual(Array(db.kind === "postgres" ? 4 : 3).fill(BODY));
      await book.dataSource.transaction("REPEATABLE READ", (manager) =>
        new VersionRepository(manager).erase(note, rows[0]),
      );
      expect(await book.stored(note)).toEqual(rows.slice(1).map((v) => v.version));
    },
  );

  it("blocks no other record while it prunes, and spares a version that was pinned after its snapshot", async () => {
    const book = await open({ storage: "diff", keep: { count: 2 } });
    const notes = [await book.note("A", "B"), await book.note("A", "B"), await book.note("A", "B")];
    await book.dataSource.transaction(async (manager) => {
      await manager.count(Note);
      await book.versions.pin(notes[1], 1);
      for (const title of ["C", "D"]) await manager.update(Note, notes[1].id, { title });
      await book.retitle(notes[0], "C");
      await book.retitle(notes[2], "C");
      await book.note("new");
    });
    expect(await Promise.all(notes.map((note) => book.stored(note)))).toEqual([
      [2, 3],
      [1, 3, 4],
      [2, 3],
    ]);
  });
});

class TenantVersion extends EntityVersion {
  tenant!: string | null;
}

@Entity()
@Versioned({ key: "code", keep: { count: 2 } })
class Voucher {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ unique: true, length: 36 }) code!: string;
  @Column() amount!: number;
}

describeEachDatabase("the version table", (db) => {
  it("takes another name and schema, extra columns, a separate table and another key", async () => {
    const schema = db.kind === "postgres" ? "audit" : undefined;
    if (schema) await (await db.openPlain([])).query("CREATE SCHEMA audit");
    const options = {
      entities: [Note],
      storage: "diff" as const,
      table: {
        name: "history",
        schema,
        entity: TenantVersion,
        columns: { tenant: { type: String, nullable: true, value: (context) => context.metadata?.tenant } },
      },
      separateTables: [{ name: "voucher_history", entities: [Voucher] }],
    };
    const { dataSource, versions } = await db.connect([Note, Topic, Voucher], options, { synchronize: true });
    const book = new Notebook(dataSource, versions);
    const code = "0b0e7c6e-3c1f-4f0a-9d3e-5a1b2c3d4e5f";
    const [note, voucher] = await withVersionContext({ actor: "ann", metadata: { tenant: "acme" } }, async () => {
      const made = [
        await book.note("A", "B"),
        await dataSource.manager.save(dataSource.manager.create(Voucher, { code, amount: 1 })),
      ] as const;
      for (const amount of [2, 3]) await dataSource.manager.update(Voucher, made[1].id, { amount });
      await versions.draft(made[0]);
      return made;
    });

    const rowsIn = (table: string) => dataSource.query(`SELECT entity_id, tenant FROM ${table}`);
    expect(await rowsIn(schema ? "audit.history" : "history")).toEqual(
      Array(3).fill({ entity_id: `${note.id}`, tenant: "acme" }),
    );
    expect(await rowsIn("voucher_history")).toEqual(Array(2).fill({ entity_id: code, tenant: "acme" }));
    const mine = await versions.byActor("ann");
    expect(mine.map((v) => v instanceof TenantVersion && v.tenant)).toEqual(Array(4).fill("acme"));

    await versions.erase(note, 1);
    expect((await versions.get(note, new Date(Date.now() + 1000)))!.toEntity()).toMatchObject({
      title: "B",
      body: BODY,
    });
    expect(await versions.publish(await versions.draft(Object.assign(voucher, { amount: 9 })))).toMatchObject({
      ok: true,
    });
    expect(await versions.snapshot([Voucher, code])).toMatchObject({ version: 4, state: { amount: 9 } });
    expect(await versions.purge([Voucher, code])).toEqual({ erased: 2 });
    expect(await dataSource.manager.count(Voucher)).toBe(0);
  });
});
