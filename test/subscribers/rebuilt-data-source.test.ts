import { Column, DataSource, type DataSourceOptions, Entity, EventSubscriber, PrimaryGeneratedColumn } from "typeorm";
import { PostgresQueryRunner } from "typeorm/driver/postgres/PostgresQueryRunner";
import { Versioned, VersionRepository, withVersioning } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";

@Entity("post")
@Versioned()
class Post {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") title!: string;
}

@Entity("tag")
class Tag {
  @PrimaryGeneratedColumn() id!: number;
}

@EventSubscriber()
class Own {
  inserts = 0;
  afterInsert() {
    this.inserts++;
  }
}

/** Writes one record in three ways. Its history must read, and the listeners must hear of it. */
async function expectRecording(writer: DataSource, reader = writer) {
  const versions = new VersionRepository(reader);
  const heard: string[] = [];
  const stop = new VersionRepository(writer).on("created", ({ event }) => heard.push(event));
  const runner = writer.createQueryRunner();
  const { id } = await runner.manager.save(Post, { title: "A" }).finally(() => runner.release());
  await writer.createQueryBuilder().update(Post).set({ title: "B" }).whereInIds(id).execute();
  await writer.transaction((manager) => manager.delete(Post, id));
  stop();
  expect((await versions.history([Post, id])).map((version) => version.toEntity().title)).toEqual(["A", "B", "B"]);
  expect(heard).toEqual(["create", "update", "delete"]);
}

function deepCopy(dataSource: DataSource): DataSource {
  const copy = Object.assign(new DataSource(dataSource.options), dataSource);
  const entityMetadatas = dataSource.entityMetadatas.map((each) =>
    Object.assign(Object.create(Object.getPrototypeOf(each)), each),
  );
  const entityMetadatasMap = new Map(entityMetadatas.map((each) => [each.target, each]));
  return Object.assign(copy, { entityMetadatas, entityMetadatasMap });
}

describeEachDatabase("a DataSource that a framework has rebuilt", (db) => {
  let dataSource: DataSource;
  beforeAll(async () => void ({ dataSource } = await db.open([Post, Tag])));

  async function started(changes: object, use: (dataSource: DataSource) => Promise<unknown>) {
    const options = { ...withVersioning({ ...db.options(), entities: [Post] }), ...changes };
    const own = await new DataSource(options as DataSourceOptions).initialize();
    await use(own).finally(() => own.destroy());
  }

  it("records although the subscribers in its options were replaced", () =>
    started({ subscribers: [Own] }, async (own) => {
      // TypeORM 0.3 has one instance of a subscriber for all DataSources.
      Object.assign(own.subscribers[0], { inserts: 0 });
      await expectRecording(own);
      expect(own.subscribers[0]).toMatchObject({ inserts: 1 });
    }));

  it("records although its subscribers were replaced or emptied after start-up", async () => {
    Object.assign(dataSource, { subscribers: [new Own()] });
    await expectRecording(dataSource);
    dataSource.subscribers.length = 0;
    await expectRecording(dataSource);
  });

  it("does not start if its entities were replaced too, unless none of them is versioned", async () => {
    await expect(started({ subscribers: [], entities: [Post] }, async () => undefined)).rejects.toMatchObject({
      code: "NOT_SET_UP",
    });
    await started({ subscribers: [], entities: [Tag] }, async (own) => expect(await own.manager.count(Tag)).toBe(0));
  });

  function withOwnManager(standIn: DataSource): DataSource {
    return Object.assign(standIn, { manager: standIn.createEntityManager() });
  }

  it.each<[string, () => DataSource]>([
    ["a proxy", () => new Proxy(dataSource, {})],
    ["an object that inherits from it", () => withOwnManager(Object.create(dataSource))],
    ["a copy", () => withOwnManager(Object.assign(new DataSource(dataSource.options), dataSource))],
    ["a copy with copies of its metadata", () => withOwnManager(deepCopy(dataSource))],
  ])("records what is written through %s", async (_, standIn) => {
    await expectRecording(standIn(), dataSource);
    await expectRecording(standIn());
  });

  it("takes the connections of a stand-in's repository from the stand-in", async () => {
    const standIn = withOwnManager(Object.create(dataSource));
    const { id } = await dataSource.manager.save(Post, { title: "A" });
    await dataSource.manager.update(Post, id, { title: "B" });
    standIn.createQueryRunner = DataSource.prototype.createQueryRunner;
    const taken = jest.spyOn(dataSource, "createQueryRunner");
    expect(await new VersionRepository(standIn).revert([Post, id], 1)).toMatchObject({ title: "A" });
    expect(taken).not.toHaveBeenCalled();
    taken.mockRestore();
  });

  it("remembers setEnabled() across destroy() and initialize()", () =>
    started({}, async (own) => {
      const versions = new VersionRepository(own);
      versions.setEnabled(false);
      await own.destroy();
      await own.initialize();
      expect(await versions.count([Post, await own.manager.save(Post, { title: "A" })])).toBe(0);
      versions.setEnabled(true);
      await expectRecording(own);
    }));
});

describeEachDatabase(
  "a stand-in whose query runners wrap each statement",
  (db) => {
    it("sends the statements of a save() through them, and records them", async () => {
      const { dataSource, versions } = await db.open([Post]);
      await dataSource.query("ALTER TABLE post ADD CHECK (current_setting('app.tenant') = 'one')");
      const standIn: DataSource = Object.create(dataSource);
      const driver = Object.create(dataSource.driver, {
        connection: { value: standIn },
        dataSource: { value: standIn },
      });
      class TenantRunner extends PostgresQueryRunner {
        override async query(text: string, parameters?: any[], structured?: boolean) {
          if (!/^(INSERT|UPDATE)/.test(text)) return super.query(text, parameters, structured);
          await super.query("SET app.tenant = 'one'");
          return super.query(text, parameters, structured).finally(() => super.query("RESET app.tenant"));
        }
      }
      driver.createQueryRunner = (mode) => new TenantRunner(driver, mode);
      const { manager } = Object.assign(standIn, { driver, manager: standIn.createEntityManager() });
      const posts = await manager.save(Post, [{ title: "A" }, { title: "B" }]);
      await manager.save(
        Post,
        posts.map(({ id }) => ({ id, title: "C" })),
      );
      expect((await versions.history([Post, 2])).map(({ state }) => state.title)).toEqual(["B", "C"]);
    });
  },
  ["postgres"],
);
