import {
  ClsPluginTransactional,
  getTransactionHostToken,
  Propagation,
  TransactionHost,
} from "@nestjs-cls/transactional";
import { TransactionalAdapterTypeOrm } from "@nestjs-cls/transactional-adapter-typeorm";
import { Controller, type INestApplication, Module, Post as HttpPost } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { getDataSourceToken, TypeOrmModule } from "@nestjs/typeorm";
import { ClsModule } from "nestjs-cls";
import { DataSource } from "typeorm";
import { VersionRepository, withVersioning } from "typeorm-versioned";
import { getVersionRepositoryToken, VersioningModule } from "typeorm-versioned/nestjs";
import { describeEachDatabase, typeormMajor } from "../support/databases";
import { Account, entities, Post } from "./served-posts";

@Controller()
class PostsController {
  constructor(private readonly dataSource: DataSource) {}

  @HttpPost()
  create() {
    return this.dataSource.manager.save(Post, { title: "A" });
  }
}

describeEachDatabase("VersioningModule beside @nestjs-cls/transactional", (db) => {
  let app: INestApplication;
  let versions: VersionRepository;
  let host: TransactionHost<TransactionalAdapterTypeOrm>;

  beforeAll(async () => {
    const shared = { entities, synchronize: true, retryAttempts: 0 };
    const other = { type: typeormMajor === 0 ? "sqlite" : "better-sqlite3", database: ":memory:", name: "other" };
    const plugin = (name?: string) =>
      new ClsPluginTransactional({
        connectionName: name,
        adapter: new TransactionalAdapterTypeOrm({ dataSourceToken: getDataSourceToken(name) }),
      });
    @Module({
      imports: [
        TypeOrmModule.forRoot(withVersioning({ ...db.options(), ...shared })),
        TypeOrmModule.forRoot(withVersioning({ ...other, ...shared } as any)),
        VersioningModule.forRoot({ actorEntity: Account }),
        VersioningModule.forRoot({ name: "other" }),
        ClsModule.forRoot({ plugins: [plugin(), plugin("other")] }),
      ],
      controllers: [PostsController],
    })
    class AppModule {}
    app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
    app.use((request, _response, next) => {
      request.user = { sub: request.headers["x-user"] };
      next();
    });
    await app.listen(0, "127.0.0.1");
    versions = app.get(VersionRepository);
    host = app.get(TransactionHost);
  });
  afterAll(() => app?.close());

  async function editedPost(): Promise<Post> {
    const post = await host.tx.save(host.tx.create(Post, { title: "A" }));
    return host.tx.save(Object.assign(post, { title: "B" }));
  }
  const titleOf = async ({ id }: Post) => (await host.tx.findOneByOrFail(Post, { id })).title;

  it("takes a revert back with the transaction, and does not wait for that one's lock", async () => {
    const post = await editedPost();
    const undone = host.withTransaction(async () => {
      await host.tx.update(Post, post.id, { title: "C" });
      await versions.revert(post, 1);
      expect([await titleOf(post), await versions.count(post)]).toEqual(["A", 4]);
      throw new Error("undone");
    });
    await expect(undone).rejects.toThrow("undone");
    expect([await titleOf(post), await versions.count(post)]).toEqual(["B", 2]);
  });

  it("commits it in the transaction's changeset, and tells listeners then", async () => {
    const [post, heard] = [await editedPost(), jest.fn()];
    const stop = versions.on("reverted", heard);
    await host.withTransaction(async () => {
      await host.tx.update(Post, post.id, { title: "C" });
      await host.withTransaction(Propagation.Nested, () => versions.revert(post, 1));
      expect(heard).not.toHaveBeenCalled();
    });
    stop();
    const [, , update, revert] = await versions.history(post);
    expect([revert.changesetId, heard.mock.calls.length]).toEqual([update.changesetId, 1]);
  });

  it("joins only a transaction of its own DataSource", async () => {
    const post = await editedPost();
    const otherHost: typeof host = app.get(getTransactionHostToken("other"));
    const otherVersions: VersionRepository = app.get(getVersionRepositoryToken("other"));
    await otherHost.withTransaction(async () => {
      expect([await versions.count(post), await otherVersions.count(post)]).toEqual([2, 0]);
    });
  });

  it("records a token's user as the entity that actorEntity names", async () => {
    const account = await host.tx.save(host.tx.create(Account, { email: "ada@example.com" }));
    const response = await fetch(await app.getUrl(), { method: "POST", headers: { "x-user": String(account.id) } });
    const { id } = (await response.json()) as Post;
    const [version] = await versions.byActor(account);
    expect(version.entityId).toBe(String(id));
    expect(await versions.loadActor(version)).toMatchObject({ email: "ada@example.com" });
    expect(await versions.byActor([Account, account.id])).toEqual([version]);
    await expect(versions.byActor([Account, "1abc"])).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
  });
});
