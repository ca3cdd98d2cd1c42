import { Brackets, In, type SelectQueryBuilder } from "typeorm";
import { VersionRepository } from "typeorm-versioned";
import { expectError } from "../support/refusals";
import { describeShop, Label, Maker, Product, Region, Review } from "../fixtures/shop";

const names = async (query: SelectQueryBuilder<{ name: string }>) => (await query.getMany()).map((p) => p.name).sort();

describeShop("asOf()", (shop) => {
  /** Fills the shop and returns a function that changes all of it. */
  async function stock() {
    const [acme, bolt] = [await shop.maker("Acme"), await shop.maker("Bolt")];
    const labels = [await shop.label(1), await shop.label(2), await shop.label(3)];
    const products: Product[] = [];
    for (const [index, price] of [9, 10, 100, 25, 3].entries()) {
      const values = { price, note: index % 2 ? null : "Note", maker: index < 3 ? acme : bolt };
      products.push(await shop.product(`P${index}`, { ...values, labels: labels.slice(index % 4) }));
    }
    await shop.manager.update(Product, products[0].id, { note: null, price: 8 });
    await shop.manager.save(
      Review,
      [0, 0, 3].map((index, stars) => ({ product: products[index], stars })),
    );
    const upheaval = async () => {
      await shop.manager.delete(Maker, bolt.id);
      await shop.manager.delete(Label, { scheme: "eco", code: 3 });
      await shop.manager.update(Maker, acme.id, { name: "Apex" });
      await shop.manager.update(Product, { maker: acme }, { price: () => "price + 1000", note: "Later" });
      await shop.manager.softDelete(Product, products[1].id);
      await shop.manager.save(Review, { product: products[0], stars: 5 });
      await shop.product("New", { maker: acme, labels: labels.slice(0, 1) });
    };
    return { products, acme, upheaval };
  }

  it("answers each kind of query as the tables did then", async () => {
    const { products, acme, upheaval } = await stock();
    const [first, , third, fourth] = products.map(({ id }) => id);
    type Query = SelectQueryBuilder<Product>;
    const family = (query: Query) =>
      query
        .leftJoinAndSelect("p.maker", "m")
        .leftJoinAndSelect("p.labels", "l")
        .leftJoinAndSelect("p.reviews", "r")
        .orderBy({ "p.id": "ASC", "l.code": "ASC", "r.stars": "ASC" });
    const queries: ((query: Query) => Promise<unknown>)[] = [
      (q) => q.orderBy("p.price").getMany(),
      (q) => q.where("p.price > :text", { text: 9 }).orderBy("p.id").getMany(),
      (q) => q.where("price < 10 AND note IS NULL").getMany(),
      (q) => q.where("p.name LIKE 'P%'").orderBy("p.price", "DESC").offset(1).limit(2).getManyAndCount(),
      (q) => family(q).getMany(),
      (q) => family(q).where({ id: first }).getOne(),
      (q) =>
        family(q)
          .where({ id: In([third, fourth]) })
          .getMany(),
      (q) => family(q).where("m.id = :id", { id: acme.id }).getMany(),
      (q) => q.innerJoin("p.labels", "l").orderBy("p.price").skip(1).take(2).getManyAndCount(),
      (q) => q.innerJoin("p.labels", "l", "l.text = :text", { text: "Label 3" }).getCount(),
      (q) => q.where({ id: fourth }).getExists(),
      (q) => q.where({ name: "New" }).getExists(),
      (q) => q.setFindOptions({ where: { maker: { name: "Bolt" } }, order: { id: "ASC" } }).getMany(),
      (q) =>
        q
          .setFindOptions({
            where: { id: fourth },
            relations: { labels: true, maker: true },
            relationLoadStrategy: "query",
          })
          .getMany(),
      (q) =>
        q
          .where(`p.id IN ${q.subQuery().select("r.product").from(Review, "r").getQuery()}`)
          .orderBy("p.id")
          .getMany(),
      (q) => q.leftJoin(Product, "o", "o.price > p.price").where({ id: first }).andWhere("o.id IS NOT NULL").getMany(),
      async (q) => {
        const sums = q.innerJoin("p.maker", "m").select("m.name", "name").addSelect("SUM(p.price)", "total");
        return (await sums.groupBy("m.name").orderBy("m.name").getRawMany()).map((row) => [
          row.name,
          Number(row.total),
        ]);
      },
    ];
    const comparable = (result: unknown) =>
      JSON.parse(
        JSON.stringify(result, (key, value) =>
          key === "views" ? undefined : key === "reviewIds" ? value.sort() : value,
        ),
      );

    const expected = [];
    for (const query of queries) expected.push(comparable(await query(shop.manager.createQueryBuilder(Product, "p"))));
    const moments = [await shop.now(), await shop.latest()];
    await upheaval();
    for (const when of moments) {
      for (const [index, query] of queries.entries()) {
        const answer = comparable(await query(shop.versions.asOf(Product, when, "p")));
        expect({ index, answer }).toEqual({ index, answer: expected[index] });
      }
    }
  });

  it("joins a many-to-many from its inverse side, and one of an entity with itself", async () => {
    const { acme, upheaval } = await stock();
    const partner = await shop.maker("Partner", { partners: [acme] });
    const when = await shop.now();
    await upheaval();
    await shop.manager.save(Maker, { id: partner.id, partners: [] });
    const label = shop.versions.asOf(Label, when, "l").leftJoinAndSelect("l.products", "p").orderBy("p.name");
    const found = await label.where({ scheme: "eco", code: 3 }).getOneOrFail();
    expect(found.products.map(({ name }) => name)).toEqual(["P0", "P1", "P2", "P4"]);
    const maker = shop.versions.asOf(Maker, when, "m").leftJoinAndSelect("m.partners", "o").whereInIds(partner.id);
    expect((await maker.getOneOrFail()).partners).toEqual([expect.objectContaining({ name: "Acme" })]);
  });

  it("follows a record through creation, soft deletion, deletion and its return", async () => {
    const moments = [await shop.now()];
    const { id } = await shop.product("A");
    for (const step of [
      () => shop.manager.softDelete(Product, id),
      () => shop.manager.delete(Product, id),
      () => shop.versions.revert([Product, id], 1, { values: { name: "B" } }),
    ]) {
      moments.push(await shop.now());
      await step();
    }
    moments.push(new Date(8.64e15));
    for (const where of [{}, { id }]) {
      const at = (when: Date) => shop.versions.asOf(Product, when).where(where);
      expect(await Promise.all(moments.map((when) => names(at(when))))).toEqual([[], ["A"], [], [], ["B"]]);
      expect(await names(at(moments[2]).withDeleted())).toEqual(["A"]);
    }
  });

  it("finds each version of one record, also across gaps in its numbers", async () => {
    const product = await shop.product("A");
    for (let price = 1; price <= 12; price++) await shop.manager.update(Product, product.id, { price });
    const history = await shop.versions.history(product);
    await shop.versions.erase(product, [4, 5, 6, 7, 10]);
    await shop.product("Other");
    const priceAt = async (when: string) =>
      (await shop.versions.asOf(Product, when).whereInIds(product.id).getOne())?.price;
    const prices = [0, 1, 2, 7, 8, 10, 11, 12];
    for (const price of prices) expect(await priceAt(history[price].changesetId)).toBe(price);
    expect(await priceAt(await shop.latest())).toBe(12);
  });

  it("reads only the named records' versions, and all where the filter leaves room for others", async () => {
    const [a, b] = [await shop.product("A"), await shop.product("B", { price: 1 })];
    const when = await shop.now();
    const at = () =>
      shop.versions.asOf(Product, when, "p").setParameters({ a: a.id, b: `0${b.id}`, both: [a.id, b.id] });
    const cases: [string, string[], boolean][] = [
      ["p.id = :a", ["A"], true],
      ["p.id = :b AND p.price BETWEEN 0 AND 1", ["B"], true],
      [`(p.id = ${a.id} OR (p.id = :b AND p.name = 'B'))`, ["A", "B"], true],
      ["p.id IN (:...both)", ["A", "B"], true],
      ["p.id = :a OR p.price = 1", ["A", "B"], false],
      ["p.price = 0 AND p.id = :a OR p.name = 'B'", ["A", "B"], false],
      ["NOT (p.id = :a)", ["B"], false],
      ["p.id NOT IN (:a)", ["B"], false],
      ["p.id = :a + 1", ["B"], false],
      ["CASE WHEN p.price = 0 AND p.id = :a AND 1 = 1 THEN 0 ELSE 1 END = 1", ["B"], false],
      ["p.name <> ' AND p.id = 0 AND '", ["A", "B"], false],
    ];
    for (const [where, expected, searched] of cases) {
      const query = at().where(where);
      expect([where, await names(query), query.getQuery().includes("RECURSIVE")]).toEqual([where, expected, searched]);
    }
    expect(
      await names(
        at()
          .where(new Brackets((each) => each.where({ id: a.id })))
          .orWhere("p.price = 1"),
      ),
    ).toEqual(["A", "B"]);
    expect(await names(at().whereInIds(Array.from({ length: 30 }, (_, index) => b.id + index)))).toEqual(["B"]);
  });

  it("shows neither a branch before it was made, nor a draft", async () => {
    const product = await shop.product("A");
    const before = await shop.now();
    const branch = await shop.versions.branch(product, 1, { values: { name: "B" } });
    await shop.versions.draft(Object.assign(product, { name: "Draft" }));
    expect(await names(shop.versions.asOf(Product, before))).toEqual(["A"]);
    expect(await names(shop.versions.asOf(Product, before).whereInIds(branch.id))).toEqual([]);
    expect(await names(shop.versions.asOf(Product, await shop.now()))).toEqual(["A", "B"]);
  });

  it("joins today's rows of an entity that is not versioned", async () => {
    await shop.maker("Acme", { region: await shop.manager.save(Region, { id: 1, name: "Then" }) });
    const when = await shop.now();
    await shop.manager.update(Region, 1, { name: "Today" });
    const maker = await shop.versions.asOf(Maker, when, "m").innerJoinAndSelect("m.region", "r").getOneOrFail();
    expect(maker).toBeInstanceOf(Maker);
    expect(maker.region?.name).toBe("Today");
  });

  it("serves as a subquery of an ordinary builder, and sees its own transaction", async () => {
    const product = await shop.product("Old");
    const when = await shop.latest();
    await shop.dataSource.transaction(async (manager) => {
      await manager.update(Product, product.id, { name: "New" });
      const versions = new VersionRepository(manager);
      expect(await names(versions.asOf(Product, new Date("2999-01-01")))).toEqual(["New"]);
      const past = versions.asOf(Product, when, "past").select("past.id").where({ name: "Old" });
      const live = manager.createQueryBuilder(Product, "p").setParameters(past.getParameters());
      expect(await names(live.where(`p.id IN (${past.getQuery()})`))).toEqual(["New"]);
    });
  });

  it("leaves ignored fields out, and refuses to filter, sort or select by them", async () => {
    await shop.product("A", { views: 7 });
    const when = await shop.now();
    const at = () => shop.versions.asOf(Product, when, "p");
    expect((await at().getOneOrFail()).views).toBeUndefined();
    const joined = shop.versions.asOf(Review, when, "r").innerJoin("r.product", "p", "p.views > 1");
    for (const query of [
      at().where("p.views > 1"),
      at().where({ views: 7 }),
      at().orderBy("p.views"),
      at().select("p.views"),
      joined,
    ]) {
      await expectError(() => query.getMany(), "UNKNOWN_FIELD", "Product.views");
    }
  });

  it("refuses an unversioned entity, a moment that is none, and writing", async () => {
    const { versions } = shop;
    await expectError(() => versions.asOf(Region, new Date()), "NOT_VERSIONED");
    for (const when of [new Date(NaN), "2026-02-30", "yesterday", 5, null]) {
      await expectError(() => versions.asOf(Product, when as never), "INVALID_ARGUMENT", "asOf()");
    }
    const unknown = "00000000-0000-7000-8000-000000000000";
    await expectError(() => versions.asOf(Product, unknown).getCount(), "VERSION_NOT_FOUND", unknown);
    await expectError(() => versions.asOf(Product, new Date()).delete(), "NOT_SUPPORTED", "only reads");
  });
});

describeShop("allVersions()", (shop) => {
  /** A is changed twice and deleted; B stays. `times[n]` is after version n of A. */
  async function story() {
    const labels = [await shop.label(1), await shop.label(2)];
    const times = [await shop.now()];
    const a = await shop.product("A", { price: 1, labels: labels.slice(0, 1), maker: await shop.maker("Acme") });
    for (const values of [
      { price: 2, labels },
      { price: 3, labels: [] },
    ]) {
      times.push(await shop.now());
      await shop.manager.save(Object.assign(a, values));
    }
    times.push(await shop.now());
    await shop.manager.delete(Product, a.id);
    await shop.product("B", { price: 4 });
    return { a, times };
  }
  const prices = async (query: SelectQueryBuilder<Product>) =>
    (await query.orderBy("p.price").getMany()).map((p) => p.price);

  it("gives an entity for each version, with the time that it was in force", async () => {
    const { a } = await story();
    const made = (await shop.versions.history(a)).map((version) => version.createdAt);
    const rows = await shop.versions.allVersions(Product, "p").whereInIds(a.id).orderBy("p.version").getMany();
    expect(rows[0]).toBeInstanceOf(Product);
    expect(rows.map((row) => [row.name, row.price, row.version, row.validFrom, row.validTo])).toEqual(
      [1, 2, 3].map((version) => ["A", version, version, made[version - 1], made[version]]),
    );
    expect(await prices(shop.versions.allVersions(Product, "p").where("p.validTo IS NULL"))).toEqual([4]);
    expect(await prices(shop.versions.allVersions(Product, "p").where({ version: 1 }))).toEqual([1, 4]);
  });

  it("narrows to old versions, to a range of time, and to those that are not trashed", async () => {
    const { a, times } = await story();
    const all = (options: object) => prices(shop.versions.allVersions(Product, "p", options));
    expect(await all({ old: true })).toEqual([1, 2, 3]);
    expect(await all({ from: times[2] })).toEqual([2, 3, 4]);
    expect(await all({ from: times[1], to: times[2] })).toEqual([1, 2]);
    expect(await all({ to: times[0] })).toEqual([]);
    await shop.versions.trash(a, 2);
    expect([await all({}), await all({ withTrashed: true })]).toEqual([
      [1, 3, 4],
      [1, 2, 3, 4],
    ]);
  });

  it("joins each version's own links, and pages and counts by version", async () => {
    await story();
    const query = shop.versions
      .allVersions(Product, "p")
      .leftJoinAndSelect("p.labels", "l")
      .innerJoinAndSelect("p.maker", "m");
    const [rows, count] = await query.orderBy("p.version").take(2).getManyAndCount();
    expect([rows.map((row) => [row.maker?.name, row.labels.map(({ code }) => code).sort()]), count]).toEqual([
      [
        ["Acme", [1]],
        ["Acme", [1, 2]],
      ],
      3,
    ]);
  });

  it("takes other names for its properties, but not the entity's", async () => {
    await shop.product("A");
    const row = await shop.versions.allVersions(Product, "p", { names: { version: "revision" } }).getOneOrFail();
    expect([row.revision, "version" in row]).toEqual([1, false]);
    const clash = () => shop.versions.allVersions(Product, "p", { names: { version: "price" } });
    await expectError(clash, "INVALID_OPTION", '"price" is taken');
    await expectError(() => shop.versions.allVersions(Product, "p").where("p.views = 1").getMany(), "UNKNOWN_FIELD");
  });
});
