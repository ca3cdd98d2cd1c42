import {
  AfterInsert,
  BaseEntity,
  BeforeUpdate,
  ChildEntity,
  Column,
  DefaultNamingStrategy,
  Entity,
  type EntityManager,
  EntitySchema,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
  Tree,
  TreeChildren,
  TreeParent,
  VirtualColumn,
} from "typeorm";
import { type EntityVersion, Versioned } from "typeorm-versioned";
import { describeEachCapture } from "../support/capture-modes";
import { createIfPartitioned, exactDriver } from "../support/databases";
import { useTwins, type Write } from "../support/twins";

@Entity()
@Versioned()
class Seat {
  @PrimaryColumn({ length: 20 }) block!: string;
  @PrimaryColumn({ length: 20 }) place!: string;
  @Column({ default: 0 }) price!: number;
  @ManyToMany(() => Seat) @JoinTable({ name: "neighbour" }) neighbours!: Seat[];
}

@Entity()
@Versioned()
class Ticket {
  @PrimaryGeneratedColumn("uuid") id!: string;
  @Column({ default: "open" }) status!: string;
  @ManyToOne(() => Seat, { onDelete: "CASCADE", onUpdate: "CASCADE" }) seat!: Seat;
}

@Entity()
@Versioned()
class Account {
  @PrimaryColumn("bigint") id!: string;
  @Column({ unique: true, length: 20 }) code!: string;
  @OneToOne(() => Profile, (profile) => profile.account, { cascade: true }) profile!: object;
  @OneToMany(() => Membership, (membership) => membership.account, { cascade: true }) memberships!: Membership[];
}

@Entity()
@Versioned()
class Profile {
  @PrimaryColumn("bigint") accountId!: string;
  @OneToOne(() => Account, (account) => account.profile, { onDelete: "CASCADE", onUpdate: "CASCADE" })
  @JoinColumn()
  account!: Account;
  @Column() bio!: string;
}

@Entity()
@Versioned()
class Club {
  @PrimaryColumn({ length: 40 }) name!: string;
  @ManyToOne(() => Account, { onDelete: "SET NULL", onUpdate: "CASCADE", eager: true })
  @JoinColumn({ name: "founderCode", referencedColumnName: "code" })
  founder!: Account | null;
}

@Entity()
@Versioned()
class Membership {
  @PrimaryColumn("bigint") accountId!: string;
  @PrimaryColumn({ length: 40 }) clubName!: string;
  @ManyToOne(() => Account, (account) => account.memberships, { onDelete: "CASCADE", onUpdate: "CASCADE" })
  account!: Account;
  @ManyToOne(() => Club, { onDelete: "CASCADE", lazy: true }) club!: Promise<Club>;
  @Column() role!: string;
}

class Point {
  @Column({ default: 0 }) x!: number;
}

class Address {
  @Column() city!: string;
  @Column(() => Point) point!: Point;
  @ManyToOne(() => Club, { onDelete: "SET NULL" }) club!: Club | null;
}

const shouted = { to: (text?: string) => text?.toUpperCase(), from: (text: string) => text.toLowerCase() };

@Versioned()
abstract class Place extends BaseEntity {
  @PrimaryColumn() id!: number;
  @Column(() => Address) address!: Address;
}

@Entity()
class Shop extends Place {
  @Column({ default: "SIGN", transformer: shouted }) sign!: string;
  @Column({ default: 0 }) edits!: number;
  @Column({ default: "hidden", select: false }) secret!: string;
  @VirtualColumn({ query: (alias) => `SELECT ${alias}.id + 1` }) next!: number;

  @BeforeUpdate() count() {
    this.edits++;
  }
  @AfterInsert() forget() {
    this.sign = "not what was stored";
  }
}

@Entity()
class Depot extends Place {}

@Entity()
@TableInheritance({ column: { type: "varchar", name: "kind" } })
@Versioned()
class Media {
  @PrimaryColumn() id!: number;
  @Column() title!: string;
}

@ChildEntity()
class Photo extends Media {
  @Column() width!: number;
}

@ChildEntity()
class Song extends Media {
  @Column() seconds!: number;
  @ManyToMany(() => Club) @JoinTable({ name: "anthem" }) clubs!: Club[];
}

const TREES = (["closure-table", "materialized-path", "nested-set"] as const).map((type) => {
  @Entity(type.replace("-", "_"))
  @Tree(type)
  @Versioned()
  class Node {
    @PrimaryColumn() id!: number;
    @Column({ default: "node" }) name!: string;
    @TreeParent({ onDelete: "CASCADE" }) parent!: Node | null;
    @TreeChildren() children!: Node[];
  }
  Object.defineProperty(Node, "name", { value: type });
  return [type.replace("-", "_"), Node] as const;
});

const AWKWARD = ["select", "with space", "Mixed", "it's", "a.b", "é漢", "50%", "state", "version", "0"];
const WIDE = Array.from({ length: 300 }, (_, at) => `c${at}`);
const integers = (names: string[]) =>
  Object.fromEntries(names.map((name, at) => [`p${at}`, { name, type: Number, default: 0 }]));
const id = { type: Number, primary: true };
const Awkward = new EntitySchema<any>({ name: "order", columns: { id, ...integers(AWKWARD) } });
const Wide = new EntitySchema<any>({ name: "wide", columns: { id, ...integers(WIDE) } });

const BIG = "9007199254740993";

describeEachCapture("mappings", (db) => {
  const twins = useTwins(db, {
    entities: [Seat, Ticket, Account, Profile, Club, Membership, Shop, Depot, Media, Awkward, Wide].concat(
      TREES.map(([, Node]) => Node as any),
    ),
    unversioned: [Photo, Song],
    ignored: ["secret", "mpath", "nsleft", "nsright"],
    versioning: { entities: [Awkward, Wide] },
  });
  const recorded = async (write: Write) => (await twins.run(write)).recorded;
  const latest = async (write: Write) => (await twins.run(write)).added.at(-1) as EntityVersion<any>;

  describe("keys", () => {
    const seats = () => [
      { block: "a,b", place: "c" },
      { block: "a", place: "b,c" },
    ];

    it("keeps apart composite keys that would read the same when joined", async () => {
      await twins.run((m) => m.save(Seat, seats()));
      expect(await recorded(async (m) => m.remove(await m.findBy(Seat, seats()[0])))).toEqual(["seat a,b|c delete"]);
      const [removed, kept] = await Promise.all(seats().map((key) => twins.versions.history([Seat, key])));
      expect([removed.length, kept.length]).toEqual([2, 1]);
      expect(removed[1].toEntity()).toMatchObject(seats()[0]);
    });

    it("records links between composite keys of one entity", async () => {
      await twins.run((m) => m.save(Seat, seats()));
      const version = await latest((m) =>
        m.createQueryBuilder().relation(Seat, "neighbours").of(seats()[0]).add(seats()),
      );
      expect(version.toEntity().neighbours).toMatchObject(seats().reverse());
      expect(await recorded((m) => m.delete(Seat, seats()[1]))).toEqual(["seat a,b|c update", "seat a|b,c delete"]);
    });

    it("records UUID keys, and follows a composite foreign key", async () => {
      const [seat] = seats();
      await twins.run((m) => m.insert(Seat, seats()));
      expect(await recorded((m) => m.insert(Ticket, [{ seat }]))).toEqual(["ticket uuid create"]);
      expect(await recorded((m) => m.update(Seat, seat, { place: "z" }))).toEqual([
        "seat a,b|c delete",
        "seat a,b|z create",
        "ticket uuid update",
      ]);
      expect(await recorded((m) => m.delete(Seat, { place: "z" }))).toEqual([
        "seat a,b|z delete",
        "ticket uuid delete",
      ]);
    });

    it("records a key that the database computes, or on MySQL refuses it", async () => {
      const { manager } = twins.dataSource;
      const random = { sqlite: "hex(randomblob(8))", postgres: "md5(random()::text)", mariadb: "UUID()" }[db.kind];
      const insert = manager
        .createQueryBuilder()
        .insert()
        .into(Club)
        .values({ name: () => random })
        .updateEntity(false);
      const error = await insert.execute().then(
        () => undefined,
        ({ code }) => code,
      );
      const versions = await twins.versions.createQueryBuilder("v").getMany();
      expect(versions.map(({ entityId }) => entityId)).toEqual((await manager.find(Club)).map(({ name }) => name));
      expect([error, versions.length]).toEqual(db.kind === "mariadb" ? ["UNRECORDABLE_WRITE", 0] : [undefined, 1]);
    });

    it("records an upsert on a composite key", async () => {
      await twins.run((m) => m.insert(Seat, seats()[0]));
      const priced = () => seats().map((seat) => ({ ...seat, price: 5 }));
      expect(await recorded((m) => m.upsert(Seat, priced(), ["block", "place"]))).toEqual([
        "seat a,b|c update",
        "seat a|b,c create",
      ]);
    });

    it("keeps apart 64-bit keys that are one double", async () => {
      await twins.run((m) =>
        m.insert(
          Account,
          [BIG, "9007199254740992"].map((id) => ({ id, code: id })),
        ),
      );
      const version = await latest((m) => m.update(Account, { code: BIG }, { code: "x" }));
      expect(version).toMatchObject({ entityId: BIG, version: 2 });
    });

    it("takes any text as a key", async () => {
      const names = ["", " ", 'it\'s "x" \\ $1 ?', "é漢😀", "null", "007", "7"].slice(db.kind === "mariadb" ? 1 : 0);
      await twins.run((m) =>
        m.insert(
          Club,
          names.map((name) => ({ name })),
        ),
      );
      await twins.run((m) => m.createQueryBuilder().delete().from(Club).execute());
      for (const name of names) expect(await twins.versions.count([Club, name])).toBe(2);
    });

    it("starts a new history when only the case of a key changes", async () => {
      await twins.run((m) => m.insert(Club, { name: "chess" }));
      expect(await recorded((m) => m.update(Club, "chess", { name: "Chess" }))).toEqual([
        "club chess delete",
        "club Chess create",
      ]);
    });
  });

  describe("relations", () => {
    const join = async (m: EntityManager) => {
      await m.save(Club, { name: "chess" });
      await m.save(Account, { id: "1", code: "a", profile: { accountId: "1", bio: "x" } });
      await m.insert(Membership, { accountId: "1", clubName: "chess", role: "member" });
      await m.update(Club, "chess", { founder: { code: "a" } });
    };

    it("follows a changed key into the keys that are made of it", async () => {
      await twins.run(join);
      expect(await recorded((m) => m.update(Account, "1", { id: "5" }))).toEqual([
        "account 1 delete",
        "account 5 create",
        "membership 1|chess delete",
        "membership 5|chess create",
        "profile 1 delete",
        "profile 5 create",
      ]);
    });

    it("follows a foreign key to a column that is not the primary key", async () => {
      await twins.run(join);
      expect(await recorded((m) => m.update(Account, "1", { code: "b" }))).toEqual([
        "account 1 update",
        "club chess update",
      ]);
      expect(await recorded((m) => m.delete(Account, "1"))).toEqual([
        "account 1 delete",
        "club chess update",
        "membership 1|chess delete",
        "profile 1 delete",
      ]);
    });

    it("versions a pivot entity by itself, and gives its lazy relation as a promise", async () => {
      await twins.run(join);
      const key = { accountId: "1", clubName: "chess" };
      const { recorded, added } = await twins.run((m) => m.update(Membership, key, { role: "chair" }));
      expect(recorded).toEqual(["membership 1|chess update"]);
      const { club } = added[0].toEntity() as Membership;
      expect(await club.then(({ name }) => name)).toBe("chess");
    });

    it("stores only the key of an eager relation", async () => {
      await twins.run(join);
      const version = await twins.versions.get([Club, "chess"], "latest");
      expect(version!.toEntity().founder).toEqual({ code: "a" });
    });
  });

  describe("embeddeds, concrete inheritance and Active Record", () => {
    const address = () => ({ city: "Oslo", point: { x: 1 } });
    const shops = (m: EntityManager) => (Shop.useDataSource(m.connection), Shop);
    const open = (m: EntityManager) => shops(m).create({ id: 1, sign: "open", address: address() }).save();

    it("holds what was stored, and builds the entity that findOne() gives", async () => {
      const version = await latest(open);
      expect(version.state.sign).toBe("OPEN");
      const { next: _next, ...found } = await twins.dataSource.manager.findOneByOrFail(Shop, { id: 1 });
      expect(version.toEntity()).toMatchObject(found);
      expect(version.toEntity()).toBeInstanceOf(Shop);
      expect(version.toEntity().address.point).toBeInstanceOf(Point);
    });

    it("records nothing for an untouched column with a transformer", async () => {
      await twins.run(open);
      expect(await recorded(async (m) => (await shops(m).findOneByOrFail({ id: 1 })).save())).toEqual([]);
      expect(await recorded((m) => shops(m).update(1, { sign: "open", secret: "other" }))).toEqual([]);
    });

    it("names changes by property path, with those of the entity's listeners", async () => {
      await twins.run(open);
      const version = await latest(async (m) => {
        const shop = await shops(m).findOneByOrFail({ id: 1 });
        shop.address.point.x = 2;
        return shop.save();
      });
      expect(version.changes).toEqual({ "address.point.x": { old: 1, new: 2 }, edits: { old: 0, new: 1 } });
    });

    it("follows a relation inside an embedded", async () => {
      await twins.run((m) => m.insert(Club, { name: "chess" }));
      await twins.run((m) => m.save(Depot, { id: 1, address: { ...address(), club: { name: "chess" } } }));
      const { added } = await twins.run((m) => m.delete(Club, "chess"));
      const depot = added.find(({ entityType }) => entityType === "depot")!;
      expect(depot.changes).toEqual({ "address.club": { old: "chess", new: null } });
    });

    it("gives each table of a decorated base class its own history", async () => {
      await twins.run(open);
      expect(await recorded((m) => m.save(Depot, { id: 1, address: address() }))).toEqual(["depot 1 create"]);
      expect(await recorded(async (m) => (await shops(m).findOneByOrFail({ id: 1 })).remove())).toEqual([
        "shop 1 delete",
      ]);
    });
  });

  describe("single-table inheritance", () => {
    const publish = (m: EntityManager) =>
      m.save([m.create(Photo, { id: 1, title: "p", width: 3 }), m.create(Song, { id: 2, title: "s", seconds: 4 })]);

    it("keeps one history, whichever repository writes, and builds the subclass", async () => {
      await twins.run(publish);
      await twins.run((m) => m.update(Photo, 1, { width: 5 }));
      await twins.run(async (m) => m.getRepository(Media).remove(await m.findOneByOrFail(Media, { id: 1 })));
      const history = await twins.versions.history([Media, 1]);
      expect(history.map(({ event }) => event)).toEqual(["create", "update", "delete"]);
      expect(await twins.versions.history([Photo, 1])).toEqual(history);
      expect(history[2].toEntity()).toStrictEqual(Object.assign(new Photo(), { id: 1, title: "p", width: 5 }));
    });

    it("records only the rows of the subclass that a statement names", async () => {
      await twins.run(publish);
      const all = (entity: any, title: string) => (m: EntityManager) =>
        m.createQueryBuilder().update(entity).set({ title }).execute();
      expect(await recorded(all(Song, "x"))).toEqual(["media 2 update"]);
      expect(await recorded(all(Media, "y"))).toEqual(["media 1 update", "media 2 update"]);
    });

    it("records the links of a subclass", async () => {
      await twins.run(publish);
      await twins.run((m) => m.insert(Club, { name: "chess" }));
      const version = await latest((m) => m.createQueryBuilder().relation(Song, "clubs").of(2).add("chess"));
      expect(version.changes).toEqual({ clubs: { old: [], new: ["chess"] } });
    });
  });

  it.each(TREES)("records a %s tree without its bookkeeping", async (table, Node) => {
    const save = (id: number, parent?: number) => async (m: EntityManager) =>
      m.save(m.create(Node, { id, parent: parent ? await m.findOneByOrFail(Node, { id: parent }) : null }));
    for (const [id, parent] of [[1], [2, 1], [3, 1], [4, 2]]) {
      expect(await recorded(save(id, parent))).toEqual([`${table} ${id} create`]);
    }
    expect(await recorded(save(2, 3))).toEqual([`${table} 2 update`]);
    expect(await recorded(async (m) => m.remove(await m.findOneByOrFail(Node, { id: 2 })))).toEqual([
      `${table} 2 delete`,
      `${table} 4 delete`,
    ]);
  });

  it.each([
    ["awkward column names", Awkward, AWKWARD],
    ["300 columns", Wide, WIDE],
  ])("records and reverts an EntitySchema with %s", async (_title, schema, names) => {
    const values = Object.fromEntries(names.map((_, at) => [`p${at}`, at + 1]));
    await twins.run((m) => m.insert(schema, { id: 1 }));
    expect((await latest((m) => m.update(schema, 1, values))).toEntity()).toEqual({ id: 1, ...values });
    await twins.run((m) => m.delete(schema, 1));
    await twins.versions.revert([schema, 1], 2);
    expect(await twins.dataSource.manager.find(schema)).toEqual([{ id: 1, ...values }]);
  });
});

class ShoutingNames extends DefaultNamingStrategy {
  override columnName(property: string, given: string | undefined, prefixes: string[]) {
    return `COL_${super.columnName(property, given!, prefixes)}`;
  }
  override tableName(target: string, given: string | undefined) {
    return `T_${super.tableName(target, given)}`;
  }
}

describeEachCapture("naming", (db) => {
  const schema = db.kind === "postgres" ? "Other Schema" : undefined;

  @Entity({ schema })
  @Versioned()
  class Label {
    @PrimaryGeneratedColumn() id!: number;
  }

  @Entity({ schema })
  @Versioned()
  class Item {
    @PrimaryGeneratedColumn() id!: number;
    @Column() price!: number;
    @Column({
      nullable: true,
      insert: false,
      update: false,
      generatedType: "STORED",
      asExpression: db.kind === "mariadb" ? "COL_price * 2" : '"COL_price" * 2',
    })
    double!: number;
    @ManyToMany(() => Label, { cascade: true }) @JoinTable() labels!: Label[];
  }

  it("records under a naming strategy, a prefix and a schema, with a generated column", async () => {
    const options = { namingStrategy: new ShoutingNames(), entityPrefix: "app_", synchronize: false };
    // TypeORM 0.3 writes a generated column that MariaDB accepts only under this type.
    const type = exactDriver(db);
    const { dataSource, versions } = await db.connect([Item, Label], {}, { ...options, ...type });
    if (schema) await dataSource.query(`CREATE SCHEMA "${schema}"`);
    await dataSource.synchronize();
    await createIfPartitioned(db.kind, dataSource);
    if (db.mode === "triggers") await versions.installTriggers();

    const { manager } = dataSource;
    const item = await manager.save(manager.create(Item, { price: 2, labels: [new Label()] }));
    await manager.update(Item, item.id, { price: 5 });
    await manager.delete(Label, item.labels[0].id);
    const history = await versions.history(item);
    expect(history.map(({ changes }) => changes).slice(1)).toEqual([
      { price: { old: 2, new: 5 }, double: { old: 4, new: 10 } },
      { labels: { old: [1], new: [] } },
    ]);
    expect(history[0].state).toMatchObject({ COL_price: 2, COL_double: 4 });

    await versions.revert(item, 1, { fields: ["price"] });
    expect(await manager.find(Item)).toEqual([{ id: 1, price: 2, double: 4 }]);
  });
});
