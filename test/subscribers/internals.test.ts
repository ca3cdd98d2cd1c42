// What subscribers/ and src/base/typeorm assume of TypeORM, checked without the plugin. Each block names the file to revisit if it fails.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import {
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  type EntityManager,
  EventSubscriber,
  JoinTable,
  ManyToMany,
  PrimaryGeneratedColumn,
  Tree,
  TreeChildren,
  TreeParent,
} from "typeorm";
import { ConnectionMetadataBuilder } from "typeorm/connection/ConnectionMetadataBuilder";
import { EntityMetadataBuilder } from "typeorm/metadata-builder/EntityMetadataBuilder";
import { SubjectExecutor } from "typeorm/persistence/SubjectExecutor";
import { DeleteQueryBuilder } from "typeorm/query-builder/DeleteQueryBuilder";
import { InsertQueryBuilder } from "typeorm/query-builder/InsertQueryBuilder";
import { SoftDeleteQueryBuilder } from "typeorm/query-builder/SoftDeleteQueryBuilder";
import { UpdateQueryBuilder } from "typeorm/query-builder/UpdateQueryBuilder";
import { describeEachDatabase } from "../support/databases";

@Entity()
class Item {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ unique: true }) name!: string;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToMany(() => Item) @JoinTable() related!: Item[];
}

@Entity()
@Tree("materialized-path")
class Folder {
  @PrimaryGeneratedColumn() id!: number;
  @TreeParent() parent!: Folder | null;
  @TreeChildren() children!: Folder[];
}

const BUILDERS = [InsertQueryBuilder, UpdateQueryBuilder, SoftDeleteQueryBuilder, DeleteQueryBuilder];
const STEPS = ["Insert", "Update", "Remove", "SoftRemove", "Recover"].map((kind) => `execute${kind}Operations`);

afterEach(() => jest.restoreAllMocks());

describe("TypeORM's source (subscribers/builders.ts)", () => {
  const root = dirname(require.resolve("typeorm"));
  const filesWith = (pattern: RegExp) =>
    ["entity-manager", "persistence", "query-builder", "repository"]
      .flatMap((folder) =>
        (readdirSync(join(root, folder), { recursive: true }) as string[]).map((f) => join(folder, f)),
      )
      .filter((file) => file.endsWith(".js") && pattern.test(readFileSync(join(root, file), "utf8")))
      .map((file) => file.replace(/.*[\\/]|\.js$/g, ""))
      .sort();

  it("writes SQL that changes rows only in the four builders and for the bookkeeping of trees", () => {
    expect(filesWith(/["`](INSERT|UPDATE|DELETE|MERGE|UPSERT|REPLACE INTO|TRUNCATE) /)).toEqual(
      [...BUILDERS.map(({ name }) => name), "ClosureSubjectExecutor", "NestedSetSubjectExecutor"].sort(),
    );
  });
});

describeEachDatabase("TypeORM's internals", (db) => {
  let dataSource: DataSource;
  let manager: EntityManager;
  let names = 0;
  const name = () => `name-${names++}`;
  const saved = () => manager.save(manager.create(Item, { name: name() }));
  const builder = () => manager.createQueryBuilder();
  beforeAll(async () => void ({ manager } = dataSource = await db.openPlain([Item, Folder])));

  function spyOnRunners(method: string) {
    const runner = dataSource.createQueryRunner();
    void runner.release();
    return jest.spyOn(Object.getPrototypeOf(runner), method);
  }

  describe("subscribers/builders.ts", () => {
    it.each<[string, (item: Item) => Promise<unknown>]>([
      ["save()", (item) => manager.save([Object.assign(item, { name: name(), related: [item] })])],
      ["remove()", (item) => manager.remove(item)],
      ["softRemove() and recover()", async (item) => manager.recover(await manager.softRemove(item))],
      ["insert()", () => manager.insert(Item, { name: name() })],
      ["upsert()", () => manager.upsert(Item, { name: name() }, ["name"])],
      ["update()", ({ id }) => manager.update(Item, id, { name: name() })],
      ["increment()", ({ id }) => manager.increment(Item, { id }, "id", 0)],
      ["delete()", ({ id }) => manager.delete(Item, id)],
      ["softDelete()", ({ id }) => manager.softDelete(Item, id)],
      ["relation()", ({ id }) => builder().relation(Item, "related").of(id).addAndRemove(id, id)],
    ])("%s hands query() the very parameters that a builder made inside execute()", async (_call, write) => {
      const item = await saved();
      const query = spyOnRunners("query");
      const executed = BUILDERS.map(({ prototype }) => jest.spyOn(prototype as any, "execute"));
      const made = BUILDERS.map(({ prototype }) => jest.spyOn(prototype as any, "getQueryAndParameters"));
      await write(item);

      const writes = query.mock.calls.filter(([text]: any) => /^(INSERT|UPDATE|DELETE)/.test(text));
      const lists = made.flatMap(({ mock }) => mock.results.map(({ value }) => value[1]));
      expect(writes.length).toBeGreaterThan(0);
      expect(writes.filter(([, parameters, structured]) => !lists.includes(parameters) || !structured)).toEqual([]);
      expect(executed.flatMap(({ mock }) => mock.calls)).toHaveLength(writes.length);
    });

    it("makes common table expressions in createCteExpression()", () => {
      const query: any = builder().addCommonTableExpression("SELECT 1", "one").select("1").from("one", "one");
      expect(query.expressionMap.commonTableExpressions).toMatchObject([{ queryBuilder: "SELECT 1" }]);
      query.createCteExpression = () => "marked ";
      expect(query.getQuery()).toMatch(/^marked SELECT/);
    });
  });

  describe("subscribers/statement-of.ts", () => {
    const marked = (statement: any, ...parts: string[]) => {
      for (const part of parts) statement[`create${part}Expression`] = () => ` <${part}>`;
      return statement.getQuery();
    };
    const update = () => builder().update(Item).set({ name: "x" });
    const others = () => [update(), builder().softDelete().from(Item)];

    it("puts a statement together from the parts that are marked, in their order", () => {
      for (const each of others())
        expect(marked(each, "Update", "OrderBy", "Limit")).toBe("<Update> <OrderBy> <Limit>");
      expect(marked(builder().insert().into(Item), "Insert")).toBe("<Insert>");
      expect(marked(builder().delete().from(Item), "Delete")).toBe("<Delete>");
      for (const each of [...others(), builder().delete().from(Item)]) {
        expect(marked(each, "Where", "Returning")).toMatch(/^(UPDATE|DELETE) .* <Where> RETURNING {2}<Returning>$/);
      }
    });

    it("starts criteria with WHERE, and leaves named parameters to the driver", () => {
      const statement: any = update().where("id IN (:...ids)", { ids: [1] });
      expect(statement.createWhereExpression()).toBe(" WHERE id IN (:...ids)");
      expect(statement.getQuery()).toMatch(/= :orm_param_\d+ WHERE .id. IN \(:\.\.\.ids\)$/);
    });

    it("tells what a builder writes and what it does on a conflict", () => {
      const insert: any = builder().insert().into(Item, ["name"]).values({ name: "x" }).orUpdate(["name"], ["id"]);
      expect(insert.getValueSets()).toEqual([{ name: "x" }]);
      expect(insert.getInsertedColumns()).toMatchObject([{ databaseName: "name" }]);
      expect(insert.orIgnore().expressionMap).toMatchObject({
        insertColumns: ["name"],
        locallyGenerated: {},
        onIgnore: true,
        onUpdate: { overwrite: ["name"], conflict: ["id"] },
      });
      const statement: any = update().whereEntity({ id: 1 } as Item);
      expect(statement.getValueSet()).toEqual({ name: "x" });
      expect(statement.expressionMap).toMatchObject({ queryType: "update", whereEntities: [{ id: 1 }] });
      expect(statement.replacePropertyNamesForTheWholeQuery("name")).toBe(dataSource.driver.escape("name"));
    });
  });

  describe("subscribers/saves.ts", () => {
    it("runs all five steps of a save() in order, between its listeners, on the executor's query runner", async () => {
      const order: string[] = [];
      const prototype = SubjectExecutor.prototype as any;
      for (const step of STEPS) {
        const run = prototype[step];
        jest.spyOn(prototype, step).mockImplementation(function (this: any) {
          order.push(step);
          expect(this.allSubjects).toMatchObject([{ metadata: { name: "Item" } }]);
          const own = this.queryRunner;
          this.queryRunner = Object.create(own);
          this.queryRunner.query = (...given: any[]) => (order.push(given[0].slice(0, 6)), own.query(...given));
          this.queryRunner.manager = dataSource.createEntityManager(this.queryRunner);
          return run.call(this).finally(() => (this.queryRunner = own));
        });
      }
      dataSource.subscribers.push({
        beforeInsert: () => void order.push("before"),
        afterInsert: () => void order.push("after"),
      });
      await saved().finally(() => dataSource.subscribers.pop());
      expect(order.filter((each) => each !== "SELECT")).toEqual([
        "before",
        STEPS[0],
        "INSERT",
        ...STEPS.slice(1),
        "after",
      ]);
    });
  });

  describe("subscribers/runners.ts", () => {
    it("gets query runners from the driver, and controls transactions through query()", async () => {
      const query = spyOnRunners("query");
      const create = jest.spyOn(dataSource.driver, "createQueryRunner");
      await manager.transaction(async (outer) => {
        await outer.transaction(() => Promise.reject(new Error("undone"))).catch(() => undefined);
        await outer.transaction(async () => undefined);
      });
      expect(create).toHaveBeenCalledTimes(1);
      expect(query.mock.calls.map(([text]) => text).join("; ")).toMatch(
        /^(BEGIN|START) TRANSACTION; SAVEPOINT (\w+); ROLLBACK TO SAVEPOINT \2; SAVEPOINT (\w+); RELEASE SAVEPOINT \3; COMMIT$/,
      );
    });

    it("empties a table through clearTable()", async () => {
      const clearTable = spyOnRunners("clearTable").mockResolvedValue(undefined);
      await manager.clear(Item);
      expect(clearTable.mock.calls.map(([path]) => path)).toEqual(["item"]);
    });

    it("tells the query runner when migrations begin and end", async () => {
      const spies = ["beforeMigration", "afterMigration"].map(spyOnRunners);
      let seen: number[] = [];
      class Step1700000000000 {
        up = async () => void (seen = spies.map(({ mock }) => mock.calls.length));
      }
      await (await db.connectPlain([], { migrations: [Step1700000000000] })).runMigrations();
      expect([seen, spies[1].mock.calls.length]).toEqual([[1, 0], 1]);
    });
  });

  describe("subscribers/install.ts", () => {
    it("makes subscribers and metadata in buildMetadatas()", async () => {
      const order: string[] = [];
      @EventSubscriber()
      class Subscriber {
        readonly place = order.push("subscriber");
      }
      const { buildMetadatas } = DataSource.prototype as any;
      jest.spyOn(DataSource.prototype as any, "buildMetadatas").mockImplementation(async function (this: any) {
        order.push(`before ${this.hasMetadata(Item)}`);
        await buildMetadatas.call(this);
        order.push(`after ${this.hasMetadata(Item)}`);
      });
      await db.connectPlain([Item], { subscribers: [Subscriber] });
      expect(order).toEqual(["before false", "subscriber", "after true"]);
    });
  });

  describe("subscribers/version-relations.ts", () => {
    it("builds entities in one call, which looks for each relation's target in a list that it is given", async () => {
      const build = jest.spyOn(ConnectionMetadataBuilder.prototype, "buildEntityMetadatas");
      const connect = jest.spyOn(EntityMetadataBuilder.prototype as any, "computeInverseProperties");
      const metadata = (await db.connectPlain([Folder])).getMetadata(Folder);
      expect(build.mock.calls).toEqual([[[Folder]]]);
      expect(connect.mock.calls.some(([each, known]: any) => each === metadata && known.includes(each))).toBe(true);
    });
  });

  describe("src/base/typeorm/narrow.ts", () => {
    it("keeps an appended condition through where() and orWhere()", () => {
      const query = manager.createQueryBuilder(Item, "item").withDeleted();
      query.expressionMap.extraAppendedAndWhereCondition = "kept";
      expect(query.where("a").orWhere("b").getQuery()).toMatch(/WHERE \( a OR b \) AND \( kept \)$/);
    });
  });

  describe("src/base/typeorm/trees.ts", () => {
    it("writes a materialized path as the keys from the root down, each with a dot", async () => {
      const parent = await manager.save(new Folder());
      const { id } = await manager.save(Object.assign(new Folder(), { parent }));
      const column = dataSource.getMetadata(Folder).materializedPathColumn!.databaseName;
      const rows = await manager.query(`SELECT ${column} AS path FROM folder WHERE id = ${id}`);
      expect(rows).toEqual([{ path: `${parent.id}.${id}.` }]);
    });
  });
});
