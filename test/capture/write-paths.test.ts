import { Brackets, EntityManager, In, IsNull, LessThan, Like, Not, Raw } from "typeorm";
import { Author, blog, Comment, Post, Tag, Team } from "../fixtures/team-posts";
import { describeEachCapture } from "../support/capture-modes";
import { type DatabaseKind, isMysql } from "../support/database-kinds";
import { typeormMajor } from "../support/databases";
import { insertAsGiven } from "../support/seeding";
import { useTwins, type Write } from "../support/twins";

const builder = (m: EntityManager) => m.createQueryBuilder();
const insertPost = (m: EntityManager) => builder(m).insert().into(Post);
const related = (m: EntityManager, entity: any, path: string) => builder(m).relation(entity, path);
const load = (m: EntityManager, id: number, relations = {}) =>
  m.findOneOrFail(Post, { where: { id }, relations, withDeleted: true });
const each = (type: string, ids: (number | string)[], event: string) => ids.map((id) => `${type} ${id} ${event}`);
const created = (type: string, count: number) => Array(count).fill(`${type} new create`);
const THREAD = each("comment", [1, 2, 3], "delete");

describeEachCapture("write paths", (db) => {
  const twins = useTwins(db, blog);
  const on = (...kinds: DatabaseKind[]) => kinds.includes(db.kind);
  const quoted = (name: string) => twins.dataSource.driver.escape(name);

  /** Declares a write that is one changeset. */
  function records(title: string, write: Write, expected: string[]) {
    it(`records ${title}`, async () => {
      const { recorded, added } = await twins.run(write);
      expect(recorded).toEqual(expected);
      const changesets = added.filter(({ event }) => event !== "baseline").map(({ changesetId }) => changesetId);
      expect(new Set(changesets).size).toBe(Math.min(expected.length, 1));
    });
  }

  function fails(title: string, write: Write) {
    it(`fails as it does without the plugin, and records nothing, for ${title}`, async () => {
      const { error, added } = await twins.attempt(write);
      expect(error).toBeDefined();
      expect(added).toEqual([]);
    });
  }

  describe("save() and remove()", () => {
    records("a new entity with its defaults", (m) => m.save(Post, { slug: "e" }), created("post", 1));
    records("nothing for an entity saved untouched", async (m) => m.save(await load(m, 1, { tags: true })), []);
    records("nothing for a change to an ignored field", (m) => m.save(Post, { id: 2, views: 9 }), []);
    records(
      "new and changed entities saved together",
      (m) => m.save(Post, [{ slug: "e" }, { id: 1, title: "X" }, { id: 2, score: 0 }, { slug: "f" }]),
      ["post 1 update", "post 2 update", ...created("post", 2)],
    );
    records(
      "a save in chunks",
      (m) =>
        m.save(Post, [{ slug: "e" }, { slug: "f" }, { id: 1, title: "X" }, { slug: "g", tags: [{ id: 1 }] }], {
          chunk: 2,
        }),
      ["post 1 update", ...created("post", 3)],
    );
    for (const option of ["transaction", "listeners", "reload"]) {
      records(
        `a save with ${option}: false`,
        (m) => m.save(Post, [{ slug: "e" }, { id: 2, title: "X", tags: [{ id: 3 }] }], { [option]: false }),
        ["post 2 update", "post new create"],
      );
      records(
        `a removal with ${option}: false`,
        async (m) => m.remove(await load(m, 2, { tags: true }), { [option]: false }),
        ["post 2 delete"],
      );
    }
    records(
      "one version for a new post with tags, and one for each cascaded entity",
      (m) =>
        m.save(Post, {
          slug: "e",
          author: { name: "guest" },
          tags: [{ id: 1 }, { id: 2 }, { name: "pink" }],
          comments: [{ text: "x" }, { text: "y" }],
        }),
      ["author new create", ...created("comment", 2), "post new create", "tag new create"],
    );
    records("a cascaded update", (m) => m.save(Post, { id: 1, comments: [{ id: 1, text: "edited" }] }), [
      "comment 1 update",
    ]);
    records("removed orphans", (m) => m.save(Post, { id: 1, comments: [] }), THREAD);
    records("detached orphans", (m) => m.save(Author, { id: 1, posts: [{ id: 1 }] }), ["post 2 update"]);
    records("a cascaded removal", async (m) => m.remove(await load(m, 1, { comments: true, tags: true })), [
      ...THREAD,
      "post 1 delete",
    ]);
    records("a cascaded soft removal", async (m) => m.softRemove(await load(m, 1, { comments: true })), [
      "comment 1 softDelete",
      "post 1 softDelete",
    ]);
    records("nothing for an entity that is not versioned", (m) => m.save(Team, { name: "sport" }), []);

    it("keeps the stored fields in the state of a partial save", async () => {
      const { added } = await twins.run((m) => m.save(Post, { id: 1, title: "X" }));
      expect(added[0].toEntity()).toMatchObject({ slug: "a", title: "X", score: 4, author: { id: 1 } });
      const { updatedAt: _updatedAt, revision: _revision, ...changes } = added[0].changes;
      expect(changes).toEqual({ title: { old: "A", new: "X" } });
    });

    it("tells soft deletion and recovery apart, by either pair of calls", async () => {
      const { recorded } = await twins.run(async (m) => [
        await m.softRemove(await load(m, 1)),
        await m.recover(await load(m, 1)),
        await m.softDelete(Post, 1),
        await m.restore(Post, 1),
      ]);
      expect(recorded).toEqual(["softDelete", "recover", "softDelete", "recover"].map((event) => `post 1 ${event}`));
    });

    it("can restore what a row held before the plugin first saw it", async () => {
      const { added } = await twins.run((m) => m.update(Post, 2, { title: "X" }));
      expect(added.map(({ event }) => event)).toEqual(["baseline", "update"]);
      await twins.versions.revert([Post, 2], 1);
      expect(await load(twins.dataSource.manager, 2)).toMatchObject({ title: "B" });
    });

    fails("a batch with a duplicate", (m) => m.save(Post, [{ slug: "e" }, { id: 1, title: "X" }, { slug: "b" }]));
    fails("a link to a missing row", (m) => m.save(Post, { id: 1, title: "X", tags: [{ id: 77 }] }));

    it("records what a save without a transaction wrote before it failed", async () => {
      const { error, recorded } = await twins.attempt((m) =>
        m.save(Post, [{ slug: "e" }, { id: 1, slug: "b" }], { transaction: false }),
      );
      expect(error).toBeDefined();
      expect(recorded).toEqual(["post new create"]);
    });
  });

  describe("inserts", () => {
    const many = Array.from({ length: 40 }, (_, at) => ({ slug: `s${at}`, score: at }));
    records("many rows with generated keys", (m) => m.insert(Post, structuredClone(many)), created("post", 40));
    records("nothing for no rows", (m) => m.insert(Post, []), []);
    records(
      "given keys among generated ones",
      (m) => insertAsGiven(m, Tag, [{ name: "x" }, { id: 50, name: "y" }, { name: "z" }]),
      ["tag 50 create", ...created("tag", 2)],
    );
    records("a key that is an SQL expression", (m) => insertAsGiven(m, Tag, [{ id: () => "20 + 30", name: "y" }]), [
      "tag 50 create",
    ]);
    records(
      "SQL expressions and subqueries among the values",
      (m) =>
        insertPost(m)
          .values({ slug: () => "lower(:slug)", score: () => "(SELECT max(id) FROM tag)" })
          .setParameter("slug", "E")
          .execute(),
      created("post", 1),
    );
    records(
      "an insert that reads nothing back",
      (m) =>
        insertPost(m)
          .values([{ slug: "e" }, { slug: "f" }])
          .updateEntity(false)
          .callListeners(false)
          .execute(),
      created("post", 2),
    );
    records(
      "only the new rows of orIgnore()",
      (m) =>
        insertPost(m)
          .values([{ slug: "e" }, { slug: "a", title: "X" }, { slug: "f" }, { slug: "e", title: "Y" }])
          .orIgnore()
          .updateEntity(false)
          .execute(),
      created("post", 2),
    );
    records(
      "nothing when orIgnore() skips every row",
      (m) => builder(m).insert().into(Tag).values({ name: "red" }).orIgnore().execute(),
      [],
    );
    records(
      "the changed and the new rows of orUpdate()",
      (m) =>
        insertPost(m)
          .values([
            { slug: "e", title: "E" },
            { slug: "b", title: "X" },
            { slug: "c", title: "C" },
            { slug: "f", title: "F" },
          ])
          .orUpdate(["title"], ["slug"])
          .updateEntity(false)
          .execute(),
      ["post 2 update", ...created("post", 2)],
    );
    records(
      "an upsert that meets a primary key",
      (m) =>
        builder(m).insert().into(Tag, ["id", "name"]).values({ id: 2, name: "x" }).orUpdate(["name"], ["id"]).execute(),
      ["tag 2 update"],
    );
    records(
      "an upsert whose conflicting value is an SQL expression",
      (m) =>
        insertPost(m)
          .values({ slug: () => "lower('B')", title: "X" })
          .orUpdate(["title"], ["slug"])
          .updateEntity(false)
          .execute(),
      ["post 2 update"],
    );
    records(
      "nothing for an upsert of the stored values",
      (m) =>
        insertPost(m).values({ slug: "b", title: "B" }).orUpdate(["title"], ["slug"]).updateEntity(false).execute(),
      [],
    );
    records(
      "an upsert that skips unchanged rows",
      (m) =>
        m.upsert(
          Post,
          [
            { slug: "a", title: "A" },
            { slug: "b", title: "X" },
          ],
          { conflictPaths: ["slug"], skipUpdateIfNoValuesChanged: true },
        ),
      ["post 2 update"],
    );

    it("records an upsert of one slug as a creation, and the next as an update", async () => {
      const upsert = (title: string) => twins.run((m) => m.upsert(Post, { slug: "e", title }, ["slug"]));
      expect((await upsert("first")).recorded).toEqual(["post new create"]);
      expect((await upsert("second")).recorded).toEqual(["post new update"]);
    });

    if (typeormMajor === 1) {
      const names = (m: EntityManager) => builder(m).select("p.slug").from(Post, "p").where("p.id < :id", { id: 3 });
      records(
        "an insert from a query",
        (m) => (builder(m).insert().into(Tag, ["name"]) as any).valuesFromSelect(names(m)).execute(),
        created("tag", 2),
      );
    }
    if (on("sqlite", "mariadb")) {
      records(
        "one version for a row that an upsert meets twice",
        (m) =>
          insertPost(m)
            .values(["X", "Y"].flatMap((title) => ["b", "e"].map((slug) => ({ slug, title }))))
            .orUpdate(["title"], ["slug"])
            .updateEntity(false)
            .execute(),
        ["post 2 update", "post new create"],
      );
      records(
        "one version for a given key that an upsert inserts and then meets",
        (m) =>
          builder(m)
            .insert()
            .into(Tag, ["id", "name"])
            .values(["x", "y"].map((name) => ({ id: 50, name })))
            .orUpdate(["name"], ["id"])
            .updateEntity(false)
            .execute(),
        ["tag 50 create"],
      );
    }
    if (on("mariadb")) {
      records(
        "an upsert that meets a row by another collation-equal value",
        (m) => m.upsert(Post, { slug: "B", title: "X" }, ["slug"]),
        ["post 2 update"],
      );
      records(
        "an upsert that meets a key which it does not name",
        (m) => m.upsert(Post, { id: 60, slug: "b", title: "X" }, ["id"]),
        ["post 2 delete", "post 60 create"],
      );
    }
    fails("a duplicate", (m) => m.insert(Post, [{ slug: "e" }, { slug: "a" }]));
    fails("a missing required value", (m) => m.insert(Author, { name: null as any }));
  });

  describe("updates", () => {
    const drafts = each("post", [1, 2, 3], "update");
    records("each row that stops matching", (m) => m.update(Post, { status: "draft" }, { status: "live" }), drafts);
    records("only the rows that change", (m) => m.update(Post, [1, 2, 4], { status: "live" }), drafts.slice(0, 2));
    records("nothing when no row matches", (m) => m.update(Post, 77, { title: "X" }), []);
    records("nothing for an ignored field", (m) => m.increment(Post, { id: 2 }, "views", 1), []);
    records("a decrement", (m) => m.decrement(Post, { status: "draft" }, "score", 2), drafts);
    records("a relation set by key", (m) => m.update(Post, 4, { author: { id: 2 } }), ["post 4 update"]);
    records("criteria on a relation", (m) => m.update(Post, { author: { id: 1 } }, { score: 0 }), drafts.slice(0, 2));
    records(
      "find operators",
      (m) =>
        m.update(
          Post,
          { id: Not(In([1])), slug: Like("%"), score: LessThan(7), title: Raw((at) => `${at} <> :t`, { t: "C" }) },
          { score: () => "score * 2" },
        ),
      ["post 2 update"],
    );
    records(
      "alternatives, brackets and parameters that are used twice",
      (m) =>
        builder(m)
          .update(Post)
          .set({ title: () => ":word", status: "it's $1 ? :not" })
          .where("slug = :word", { word: "a" })
          .orWhere(new Brackets((inner) => inner.where("id IN (:...ids)", { ids: [2, 4] }).andWhere("score < 7")))
          .execute(),
      drafts.slice(0, 2),
    );
    records(
      "a subquery in the values and in the criteria",
      (m) =>
        builder(m)
          .update(Post)
          .set({ score: () => `(SELECT count(*) FROM post_tag WHERE ${quoted("postId")} = post.id)` })
          .where(`id IN (SELECT ${quoted("postId")} FROM post_tag)`)
          .execute(),
      drafts.slice(0, 2),
    );
    records(
      "a statement made from an aliased builder, with a comment",
      (m) => m.createQueryBuilder(Post, "p").comment("why?").update().set({ score: 0 }).whereInIds([1, 2]).execute(),
      drafts.slice(0, 2),
    );
    records(
      "a statement with a transaction of its own",
      (m) => builder(m).update(Post).set({ score: 0 }).where({ id: 1 }).useTransaction(true).execute(),
      ["post 1 update"],
    );
    records(
      "a statement without criteria",
      (m) => builder(m).update(Post).set({ score: 0 }).execute(),
      each("post", [1, 2, 3, 4], "update"),
    );
    if ("updateAll" in EntityManager.prototype) {
      records("updateAll()", (m) => m.updateAll(Post, { status: "live" }), drafts);
    }
    records("soft deletion of many rows", (m) => m.softDelete(Post, [1, 2]), each("post", [1, 2], "softDelete"));
    records("nothing for restoring live rows", (m) => m.restore(Post, { deletedAt: IsNull() }), []);
    records(
      "a deletion date that is set by hand as a soft deletion",
      (m) => m.update(Post, 1, { deletedAt: new Date(2020, 1, 1) }),
      ["post 1 softDelete"],
    );

    it("holds the sum that the database computed", async () => {
      const { added } = await twins.run((m) => m.increment(Post, { id: 1 }, "score", 1));
      expect(added[0].changes.score).toEqual({ old: 4, new: 5 });
    });

    it("records each run of one builder", async () => {
      const { recorded } = await twins.run(async (m) => {
        const statement = builder(m)
          .update(Post)
          .set({ score: () => "score + 1" })
          .where("id = :id");
        const run = (id: number) => statement.setParameter("id", id).execute();
        return [await run(1), await run(2), await run(1), statement.getQuery().replace(/orm_param_\d+/g, "")];
      });
      expect(recorded).toEqual(each("post", [1, 1, 2], "update"));
    });

    it("records exactly the rows that random criteria chose", async () => {
      const { manager } = twins.dataSource;
      await manager.insert(
        Tag,
        Array.from({ length: 60 }, (_, at) => ({ name: `t${at}` })),
      );
      const coin = { sqlite: "random() > 0", postgres: "random() > 0.5", mariadb: "rand() > 0.5" }[db.kind];
      const { affected } = await builder(manager).delete().from(Tag).where(`id > 3 AND ${coin}`).execute();
      const left = new Set((await manager.find(Tag)).map(({ id }) => String(id)));
      const deletions = await twins.versions.createQueryBuilder("v").where("v.event = 'delete'").getMany();
      expect(deletions.filter(({ entityId }) => left.has(entityId))).toEqual([]);
      expect([deletions.length, affected]).toEqual([63 - left.size, 63 - left.size]);
    });

    if (on("mariadb")) {
      const top = (statement: any) => statement.where({ status: "draft" }).orderBy("score", "DESC").limit(2).execute();
      records("the rows within a limit", (m) => top(builder(m).update(Post).set({ score: 0 })), drafts.slice(1));
      records(
        "a soft deletion within a limit",
        (m) => top(builder(m).softDelete().from(Post)),
        each("post", [2, 3], "softDelete"),
      );
    } else {
      fails("a limit that the database lacks", (m) => builder(m).update(Post).set({ score: 0 }).limit(1).execute());
    }
    if (on("postgres")) {
      records(
        "criteria that use a common table expression",
        (m) =>
          builder(m)
            .addCommonTableExpression(builder(m).select("t.id", "id").from(Tag, "t").where({ name: "green" }), "chosen")
            .update(Post)
            .set({ score: 0 })
            .where("id IN (SELECT id FROM chosen)")
            .execute(),
        ["post 2 update"],
      );
      for (const returning of ["*", "title, score + 1 AS next", ["title"]]) {
        records(
          `an update returning ${returning}`,
          (m) => builder(m).update(Post).set({ title: "X" }).where({ id: 1 }).returning(returning).execute(),
          ["post 1 update"],
        );
      }
    }
    if (on("postgres") || (on("mariadb") && !isMysql() && typeormMajor === 1)) {
      records(
        "an insert returning a column",
        (m) => insertPost(m).values({ slug: "e" }).returning("title").updateEntity(false).execute(),
        ["post new create"],
      );
      records(
        "a deletion returning a column",
        (m) => builder(m).delete().from(Post).where({ id: 4 }).returning("title").execute(),
        ["post 4 delete"],
      );
    }
    fails("a duplicate among many rows", (m) => m.update(Post, { status: "draft" }, { slug: "same" }));
    if (on("mariadb")) {
      // A read takes each of these texts for 0, and would find every row.
      fails("a number that is compared with text", (m) => m.update(Post, { slug: 0 as any }, { title: "X" }));
      if (isMysql()) fails("the same in a deletion", (m) => m.delete(Tag, { name: 0 as any }));
    }
    fails("an unknown column in the criteria", (m) =>
      builder(m).update(Post).set({ score: 0 }).where("no = 1").execute(),
    );
    fails("an unknown property", (m) => m.update(Post, 1, { nothing: 1 } as any));
    fails("no values", (m) => m.update(Tag, 1, {}));
    fails("soft deletion of an entity without a deletion date", (m) => m.softDelete(Tag, 1));
  });

  describe("statements in unusual forms", () => {
    const zero = (m: EntityManager) => builder(m).update(Post).set({ score: 0 });
    const titled = (m: EntityManager) => insertPost(m).values({ slug: "b", title: "X" }).updateEntity(false);
    const updated = ["post 2 update"];

    records("criteria that end in a comment", (m) => zero(m).where("id = 2 -- why").execute(), updated);
    records("criteria that end in a semicolon", (m) => zero(m).where("id = 2;").execute(), updated);
    records(
      "criteria over several lines",
      (m) => zero(m).where("\n id = 2 -- why\n AND score > 0\n").execute(),
      updated,
    );
    records(
      "a value that ends in a comment, on a line of its own",
      (m) => m.update(Post, 2, { score: () => "0 -- why\n" }),
      updated,
    );
    records(
      "parameters of every kind, alone and in lists",
      (m) => {
        const [yes, day] = [true, new Date(2020, 1, 1)];
        const lists = { ids: [2n], none: [null, "b"] };
        const criteria = "id IN (:...ids) AND slug IN (:...none) AND (id > 0) = :yes AND updatedAt > :day";
        return zero(m)
          .where(criteria, { yes, day, ...(typeormMajor ? lists : { ...lists, ids: [2] }) })
          .execute();
      },
      updated,
    );
    records("a copy of a builder", (m) => zero(m).where({ id: 2 }).clone().execute(), updated);
    records(
      "whereEntity()",
      (m) =>
        zero(m)
          .whereEntity(m.create(Post, { id: 2 }))
          .orWhere("id = 3")
          .execute(),
      each("post", [2, 3], "update"),
    );
    records(
      "an upsert from an aliased builder",
      (m) =>
        m
          .createQueryBuilder(Post, "p")
          .insert()
          .values({ slug: "b", title: "X" })
          .orUpdate(["title"], ["slug"])
          .updateEntity(false)
          .execute(),
      updated,
    );
    if (typeormMajor === 1)
      records("nothing for an upsert that overwrites no column", (m) => titled(m).orUpdate([], ["slug"]).execute(), []);
    records(
      "an upsert that overwrites a key with rows that follow it",
      (m) =>
        builder(m)
          .insert()
          .into(Tag, ["id", "name"])
          .values({ id: 50, name: "green" })
          .orUpdate(["id"], ["name"])
          .updateEntity(false)
          .execute(),
      ["post 1 update", "tag 2 delete", "tag 50 create"],
    );
    records(
      "an upsert of a parent that is not versioned",
      (m) =>
        builder(m)
          .insert()
          .into(Team, ["id", "name"])
          .values({ id: 1, name: "x" })
          .orUpdate(["name"], ["id"])
          .execute(),
      [],
    );

    if (typeormMajor === 0 && !on("mariadb")) {
      records(
        "onConflict()",
        (m) => (titled(m) as any).onConflict("(slug) DO UPDATE SET score = post.score + 1").execute(),
        updated,
      );
    }
    if (typeormMajor === 0) {
      records(
        "orUpdate() with an object",
        (m) =>
          titled(m)
            .orUpdate({ conflict_target: ["slug"], overwrite: ["title"] } as any)
            .execute(),
        updated,
      );
    }
    if (on("postgres")) {
      records(
        "an upsert that names a constraint",
        (m) => titled(m).orUpdate(["title"], m.connection.getMetadata(Post).uniques[0].name).execute(),
        updated,
      );
      records(
        "the claim of a job from a queue",
        (m) =>
          zero(m)
            .where("id = (SELECT id FROM post WHERE score = 5 LIMIT 1 FOR UPDATE SKIP LOCKED)")
            .returning("id")
            .execute(),
        updated,
      );
      records(
        "casts and arrays",
        (m) =>
          zero(m)
            .where("id::text = ANY(:ids::text[])", { ids: ["2"] })
            .execute(),
        updated,
      );
    }
    if (on("mariadb")) {
      for (const [limit, ids] of [
        ["2", [2, 3]],
        [":limit", [3]],
        ["0", []],
      ] as const) {
        records(
          `a deletion whose criteria end in LIMIT ${limit}`,
          (m) =>
            builder(m).delete().from(Tag).where(`id > 0 ORDER BY abs(id) DESC LIMIT ${limit}`, { limit: 1 }).execute(),
          [...(ids.length > 1 ? ["post 1 update"] : []), ...each("tag", [...ids], "delete")],
        );
      }
    }

    if (on("postgres")) {
      fails("criteria that end in a limit", (m) => builder(m).delete().from(Comment).where("id > 0 LIMIT 1").execute());
      fails("such criteria in an update", (m) =>
        builder(m).update(Author).set({ name: "x" }).where("id > 0 LIMIT 1").execute(),
      );
    }

    // An entity without links can take a shorter path, in which one statement writes both rows and versions.
    describe("on an entity without links", () => {
      const edit = (m: EntityManager, text: any = "x") => builder(m).update(Comment).set({ text });
      const writes: Record<string, [Write, string[]]> = {
        alternatives: [
          (m) => edit(m).where("id = 1").orWhere("comment.id = :id -- why", { id: 2 }).execute(),
          each("comment", [1, 2], "update"),
        ],
        "no match": [(m) => edit(m).where("id = 77").execute(), []],
        "no change": [(m) => edit(m, () => "text").execute(), []],
        "a correlated subquery": [
          (m) =>
            edit(m, () => `(SELECT max(p.slug) FROM ${quoted("post")} p WHERE p.id = comment.${quoted("postId")})`)
              .where({ id: 4 })
              .execute(),
          ["comment 4 update"],
        ],
        "soft deletion": [(m) => m.softDelete(Comment, [2, 3]), each("comment", [2, 3], "softDelete")],
        "a save()": [
          async (m) => m.softRemove(await m.save(m.create(Comment, { id: 2, text: "x" }))),
          ["comment 2 update", "comment 2 softDelete"],
        ],
        ...(on("postgres") && {
          "returned columns": [
            (m) => edit(m).where({ id: 2 }).returning(["id", "text"]).execute(),
            ["comment 2 update"],
          ],
          "all columns returned": [(m) => edit(m).where({ id: 2 }).returning("*").execute(), ["comment 2 update"]],
        }),
      };
      for (const [title, [write, expected]] of Object.entries(writes)) {
        it(`records an update with ${title}, alone and in a transaction`, async () => {
          expect((await twins.run(write)).recorded).toEqual(expected);
          await twins.reset();
          expect((await twins.run((m) => m.transaction(write))).recorded).toEqual(expected);
        });
      }
      fails("a missing value", (m) => edit(m, null).execute());
      fails("a missing parent", (m) => m.update(Comment, 1, { post: { id: 77 } }));
    });

    it("records more rows than fit in a page, and the cascades from them", async () => {
      const rows = Array.from({ length: 520 }, (_, at) => 1000 + at);
      await twins.run(async (m) => {
        await insertAsGiven(
          m,
          Author,
          rows.map((id) => ({ id, name: "many", teamId: 1 })),
        );
        await insertAsGiven(
          m,
          Comment,
          rows.map((id) => ({ id, text: "many", parent: { id: 3 } })),
        );
      });
      expect((await twins.run((m) => m.update(Author, { name: "many" }, { name: "more" }))).recorded).toHaveLength(520);
      expect((await twins.run((m) => m.delete(Team, 1))).recorded).toHaveLength(2 * 520 + 7);
    });
  });

  describe("changed primary keys", () => {
    records("the end of the old key and the start of the new", (m) => m.update(Post, 4, { id: 40 }), [
      "post 4 delete",
      "post 40 create",
    ]);
    records(
      "keys computed for several rows, and the rows that follow them",
      (m) => m.update(Post, [1, 2], { id: () => "id + 40", title: "X" }),
      ["comment 1 update", "post 1 delete", "post 2 delete", "post 41 create", "post 42 create"],
    );
    records("a key set to itself as an update", (m) => m.update(Post, 1, { id: 1, title: "X" }), ["post 1 update"]);
    records("the owners of links to a changed key", (m) => m.update(Tag, 1, { id: 40 }), [
      ...each("post", [1, 2], "update"),
      "tag 1 delete",
      "tag 40 create",
    ]);
    records("ON UPDATE CASCADE and SET NULL", (m) => m.update(Author, 1, { id: 40 }), [
      "author 1 delete",
      "author 40 create",
      ...each("post", [1, 2, 3], "update"),
    ]);
    records("ON UPDATE from a parent that is not versioned", (m) => m.update(Team, 1, { id: 40 }), ["author 1 update"]);
  });

  describe("deletions", () => {
    records(
      "each row that a subquery chose, in its last state",
      (m) => {
        const chosen = builder(m).select("a.id").from(Author, "a").where("a.name = :name", { name: "editor" });
        const statement = builder(m).delete().from(Post).setParameters(chosen.getParameters());
        return statement.where(`${quoted("authorId")} IN (${chosen.getQuery()})`).execute();
      },
      ["comment 4 delete", "post 3 delete"],
    );
    records("nothing when no row matches", (m) => m.delete(Post, 77), []);
    records("ON DELETE CASCADE along a self-reference", (m) => m.delete(Comment, 1), THREAD);
    records("a row once when it both matches and cascades", (m) => m.delete(Comment, [1, 3]), THREAD);
    records("the comments and replies of a post", (m) => m.delete(Post, 1), [...THREAD, "post 1 delete"]);
    const writer = ["author 1 delete", ...THREAD, "post 1 delete", "post 2 delete", "post 3 update"];
    records("CASCADE and SET NULL over several levels", (m) => m.delete(Author, 1), writer);
    records("cascades from a parent that is not versioned", (m) => m.delete(Team, 1), writer);
    records("cascades from remove() of such a parent", async (m) => m.remove(await m.find(Team)), writer);
    if ("deleteAll" in EntityManager.prototype) {
      records("deleteAll()", (m) => m.deleteAll(Comment), [...THREAD, "comment 4 delete"]);
    }
    if (!on("mariadb")) records("clear()", (m) => m.clear(Comment), [...THREAD, "comment 4 delete"]);
    records("clear() of a junction table", (m) => m.clear("post_tag"), each("post", [1, 2], "update"));
    if (on("sqlite")) records("cascades from clear()", (m) => m.clear(Team), writer);
    else fails("clear() of a table that others refer to", (m) => m.clear(Post));
    if (on("postgres") && typeormMajor === 1) {
      records("every table that clear() cascades to", (m) => (m as any).clear(Post, { cascade: true }), [
        ...each("comment", [1, 2, 3, 4], "delete"),
        ...each("post", [1, 2, 3, 4], "delete"),
      ]);
    }

    it("follows a cycle of references once", async () => {
      await twins.run((m) => m.update(Comment, 1, { parent: { id: 3 } }));
      expect((await twins.run((m) => m.delete(Comment, 2))).recorded).toEqual(THREAD);
    });

    it("continues the history of a key that is used again", async () => {
      await twins.run((m) => m.delete(Tag, 3));
      const { added } = await twins.run((m) => insertAsGiven(m, Tag, [{ id: 3, name: "again" }]));
      expect(added).toMatchObject([{ event: "create", version: 3 }]);
    });
  });

  describe("relations", () => {
    const both = each("post", [1, 2], "update");
    records(
      "one version for a changed field and changed links",
      (m) => m.save(Post, { id: 1, title: "X", tags: [{ id: 2 }, { id: 3 }] }),
      ["post 1 update"],
    );
    records("links of a record without history", (m) => m.save(Post, { id: 2, tags: [] }), ["post 2 update"]);
    records(
      "the owners when links are edited from the other side",
      (m) => m.save(Tag, { id: 1, posts: [{ id: 1 }, { id: 4 }] }),
      each("post", [2, 4], "update"),
    );
    records("the owners when a linked row is deleted", (m) => m.delete(Tag, 1), [...both, "tag 1 delete"]);
    records("the owners when a linked row is removed", async (m) => m.remove(await m.findBy(Tag, { id: In([1, 2]) })), [
      ...both,
      "tag 1 delete",
      "tag 2 delete",
    ]);
    records("only the linked row when it is renamed", (m) => m.update(Tag, 1, { name: "x" }), ["tag 1 update"]);
    records("add()", (m) => related(m, Post, "tags").of([1, 2]).add(3), both);
    records("remove()", (m) => related(m, Post, "tags").of(1).remove([1, 2]), ["post 1 update"]);
    records("nothing for remove() of an absent link", (m) => related(m, Post, "tags").of(2).remove(3), []);
    records("add() from the other side", (m) => related(m, Tag, "posts").of(3).add([1, 2]), both);
    records("remove() from the other side", (m) => related(m, Tag, "posts").of(1).remove([1, 2]), both);
    records("set()", (m) => related(m, Post, "author").of([1, 2]).set(2), both);
    records("set(null)", (m) => related(m, Post, "author").of(1).set(null), ["post 1 update"]);
    records("add() to a one-to-many", (m) => related(m, Author, "posts").of(2).add([1, 2]), both);
    records("remove() from a one-to-many", (m) => related(m, Author, "posts").of(1).remove([1, 2, 3]), both);
    records("an update of a junction table", (m) => m.update("post_tag", { postId: 2 }, { postId: 4 }), [
      "post 2 update",
      "post 4 update",
    ]);
    records(
      "only the new links of orIgnore()",
      (m) =>
        builder(m)
          .insert()
          .into("post_tag")
          .values([1, 2].map((postId) => ({ postId, tagId: 2 })))
          .orIgnore()
          .execute(),
      ["post 2 update"],
    );
    fails("a link that exists", (m) => related(m, Post, "tags").of(2).add([3, 1]));

    it("records both statements of addAndRemove()", async () => {
      const { added } = await twins.run((m) => related(m, Post, "tags").of(1).addAndRemove([3], [1]));
      expect(added.at(-1)!.changes.tags!.new).toEqual([2, 3]);
    });
  });

  describe("tables named by a string", () => {
    const one = (statement: any) => statement.where("id = 4").execute();
    records("an entity's name", (m) => m.update("Post", 4, { title: "X" }), ["post 4 update"]);
    records("a table's name", (m) => m.getRepository("post").insert({ slug: "e" }), ["post new create"]);
    records("a deletion", (m) => one(builder(m).delete().from("post")), ["post 4 delete"]);
    if (on("postgres", "mariadb")) {
      const path = (m: EntityManager, table = "post") =>
        `${on("postgres") ? "public" : m.connection.driver.database}.${table}`;
      records("an update by a qualified name", (m) => one(builder(m).update(path(m)).set({ title: "X" })), [
        "post 4 update",
      ]);
      records("a deletion by a qualified name", (m) => one(builder(m).delete().from(path(m))), ["post 4 delete"]);
      records(
        "an insert by a qualified name",
        (m) => builder(m).insert().into(path(m)).values({ slug: "e" }).execute(),
        ["post new create"],
      );
      // TypeORM 0.3 cannot build this one for PostgreSQL.
      if (on("mariadb") || typeormMajor === 1)
        records(
          "an upsert by a qualified name",
          (m) =>
            builder(m)
              .insert()
              .into(path(m), ["slug", "title"])
              .values({ slug: "d", title: "X" })
              .orUpdate(["title"], ["slug"])
              .execute(),
          ["post 4 update"],
        );
      records("a changed key by a qualified name", (m) => one(builder(m).update(path(m)).set({ id: 40 })), [
        "post 4 delete",
        "post 40 create",
      ]);
    } else {
      records("a name in another case", (m) => one(builder(m).update("POST").set({ title: "X" })), ["post 4 update"]);
      records("a name with its schema", (m) => one(builder(m).delete().from("main.post")), ["post 4 delete"]);
    }
  });

  describe("writes by listeners and subscribers", () => {
    const listening = (subscriber: object, write: Write) => (m: EntityManager) => {
      m.connection.subscribers.push({ listenTo: () => Post, ...subscriber });
      return write(m);
    };
    const rename = ({ manager }: any) => manager.update(Author, 2, { name: "busy" });

    for (const hook of ["beforeUpdate", "afterUpdate"]) {
      for (const [call, write] of Object.entries<Write>({
        "save()": (m) => m.save(Post, { id: 1, title: "X" }),
        "update()": (m) => m.update(Post, 1, { title: "X" }),
      })) {
        it(`records what ${hook} writes during ${call}`, async () => {
          const { recorded } = await twins.run(listening({ [hook]: rename }, write));
          expect(recorded).toEqual(["author 2 update", "post 1 update"]);
        });
      }
    }
    records(
      "a value that a subscriber sets",
      listening({ beforeUpdate: ({ entity }: any) => void (entity.id = 40) }, (m) => m.update(Post, 4, { score: 0 })),
      ["post 4 delete", "post 40 create"],
    );
    records(
      "entities that subscribers save side by side",
      listening({ afterInsert: ({ manager, entity }: any) => manager.save(Tag, { name: entity.slug }) }, (m) =>
        m.save(Post, [{ slug: "e" }, { slug: "f" }]),
      ),
      [...created("post", 2), ...created("tag", 2)],
    );

    it("records a subscriber's write to the row that is being saved", async () => {
      const afterInsert = ({ manager, entity }: any) => manager.update(Post, entity.id, { title: "numbered" });
      const { added } = await twins.run(listening({ afterInsert }, (m) => m.save(Post, { slug: "e" })));
      expect(added[0].event).toBe("create");
      expect(added.at(-1)!.state.title).toBe("numbered");
    });

    it("records a row that a subscriber makes match the criteria", async () => {
      const beforeRemove = ({ manager }: any) => manager.update(Post, 2, { status: "live" });
      const { recorded } = await twins.run(listening({ beforeRemove }, (m) => m.delete(Post, { status: "live" })));
      expect(recorded).toEqual(["post 2 update", "post 2 delete", "post 4 delete"]);
    });

    it("records a write made through the DataSource and not the event's manager", async () => {
      const afterUpdate = ({ connection }: any) => rename(connection);
      const { recorded } = await twins.run(listening({ afterUpdate }, (m) => m.update(Post, 4, { title: "X" })));
      expect(recorded).toEqual(["author 2 update", "post 4 update"]);
    });

    it("lets a subscriber query through the DataSource while save() reloads an entity", async () => {
      const afterLoad = async (post: any, { connection }: any) =>
        void (post.tagCount = await connection.manager.count(Tag));
      const { recorded } = await twins.run(listening({ afterLoad }, (m) => m.save(Post, { slug: "e" })));
      expect(recorded).toEqual(["post new create"]);
    });

    it("records what a subscriber writes after a commit, or for each query", async () => {
      let told = false;
      const beforeQuery = ({ query, manager }: any) => /^UPDATE .post/.test(query) && rename({ manager });
      const afterTransactionCommit = ({ connection }: any) =>
        !told && (told = true) && connection.manager.delete(Tag, 3);
      const write = listening({ beforeQuery, afterTransactionCommit }, (m) => m.save(Post, { id: 4, title: "X" }));
      const { recorded } = await twins.run((m) => ((told = false), write(m)));
      expect(recorded).toEqual(["author 2 update", "post 4 update", "tag 3 delete"]);
    });

    const afterUpdate = () => Promise.reject(new Error("refused by a subscriber"));
    fails(
      "a save() whose subscriber throws",
      listening({ afterUpdate }, (m) => m.save(Post, { id: 1, title: "X" })),
    );

    it("records an update() that stays written although its subscriber throws", async () => {
      const { error, recorded } = await twins.attempt(
        listening({ afterUpdate }, (m) => m.update(Post, 1, { score: 0 })),
      );
      expect(error?.message).toBe("refused by a subscriber");
      expect(recorded).toEqual(["post 1 update"]);
    });
  });
});
