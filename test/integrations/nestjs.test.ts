import { setTimeout as sleep } from "node:timers/promises";
import { Body, Controller, Injectable, Module, Post as HttpPost, UseGuards } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { InjectRepository, TypeOrmModule } from "@nestjs/typeorm";
import { defer } from "rxjs";
import { Repository } from "typeorm";
import { VersionRepository, withVersioning } from "typeorm-versioned";
import { InjectVersionRepository, VersioningModule } from "typeorm-versioned/nestjs";
import { describeEachDatabase, typeormMajor } from "../support/databases";
import { Account, entities, Post } from "./served-posts";

class HeaderGuard {
  async canActivate(context) {
    const request = context.switchToHttp().getRequest();
    await sleep(1);
    if (request.headers["x-user"]) request.user = { id: request.headers["x-user"] };
    return true;
  }
}

@Controller()
@UseGuards(HeaderGuard)
class BlogController {
  static instances = 0;

  constructor(
    @InjectRepository(Post) private readonly posts: Repository<Post>,
    @InjectRepository(Account, "people") private readonly accounts: Repository<Account>,
    private readonly versions: VersionRepository,
    @InjectVersionRepository("people") private readonly peopleVersions: VersionRepository,
  ) {
    BlogController.instances++;
  }

  @HttpPost("posts")
  async createPost(@Body() body: any) {
    await sleep(body.wait ?? 0);
    return this.versions.get(await this.posts.save(this.posts.create({ title: "A" })), 1);
  }

  @HttpPost("later")
  createOnSubscription() {
    return defer(() => this.createPost({}));
  }

  @HttpPost("accounts")
  async createAccount() {
    return this.peopleVersions.get(await this.accounts.save(this.accounts.create({ email: "a@example.com" })), 1);
  }
}

@Module({
  imports: [TypeOrmModule.forFeature(entities), TypeOrmModule.forFeature([Account], "people")],
  controllers: [BlogController],
})
class BlogModule {}

@Injectable()
class ApiKeys {
  async ownerOf(request) {
    await sleep(1);
    return { type: "key", id: request.headers["x-user"] };
  }

  createVersioningOptions() {
    return { actor: (request) => this.ownerOf(request) };
  }
}

@Module({ providers: [ApiKeys], exports: [ApiKeys] })
class ApiKeysModule {}

describeEachDatabase("VersioningModule", (db) => {
  async function withApplication(versioningModules, use) {
    const shared = { autoLoadEntities: true, synchronize: true, retryAttempts: 0 };
    const people: any = { type: typeormMajor === 0 ? "sqlite" : "better-sqlite3", database: ":memory:", ...shared };
    @Module({
      imports: [
        TypeOrmModule.forRoot(withVersioning({ ...db.options(), ...shared })),
        TypeOrmModule.forRootAsync({ name: "people", useFactory: () => withVersioning({ ...people, name: "people" }) }),
        ...versioningModules,
        BlogModule,
      ],
    })
    class AppModule {}

    const app = await NestFactory.create(AppModule, {
      logger: false,
      abortOnError: false,
      forceCloseConnections: true,
    });
    try {
      await app.listen(0, "127.0.0.1");
      const url = await app.getUrl();
      const post = async (path, user, body = {}) => {
        const headers = { "content-type": "application/json", ...(user && { "x-user": user }) };
        return (await fetch(`${url}/${path}`, { method: "POST", headers, body: JSON.stringify(body) })).json();
      };
      await use(post);
    } finally {
      await app.close();
    }
  }

  it("records concurrent requests under the users that a guard set, with no request-scoped provider", async () => {
    BlogController.instances = 0;
    await withApplication([VersioningModule.forRoot(), VersioningModule.forRoot({ name: "people" })], async (post) => {
      const users = Array.from({ length: 24 }, (_, i) => (i % 3 === 0 ? null : `user-${i}`));
      const answers = await Promise.all(users.map((user, i) => post("posts", user, { wait: (i * 7) % 10 })));
      expect(answers.map(({ actorId }) => actorId)).toEqual(users);
      expect(await post("later", "user-1")).toMatchObject({ actorId: "user-1" });
      expect(await post("accounts", "user-2")).toMatchObject({ entityType: "account", actorId: "user-2" });
      expect(BlogController.instances).toBe(1);
    });
  });

  it("asks a provider for the actor, which a later module's default does not override", async () => {
    const own = VersioningModule.forRootAsync({
      imports: [ApiKeysModule],
      inject: [ApiKeys],
      useFactory: (keys: ApiKeys) => ({
        actor: (request) => keys.ownerOf(request),
        metadata: (_, call) => ({ handler: call.getHandler().name }),
      }),
    });
    await withApplication([own, VersioningModule.forRoot({ name: "people" })], async (post) => {
      expect(await post("posts", "k1")).toMatchObject({
        actorType: "key",
        actorId: "k1",
        metadata: { handler: "createPost" },
      });
    });
  });

  it("takes its options from an existing provider, for a named DataSource", async () => {
    const own = VersioningModule.forRootAsync({ name: "people", imports: [ApiKeysModule], useExisting: ApiKeys });
    await withApplication([VersioningModule.forRoot(), own], async (post) => {
      expect(await post("accounts", "k2")).toMatchObject({ actorType: "key", actorId: "k2" });
    });
  });

  it("does not start on a DataSource that keeps no history", async () => {
    const dataSource = await db.connectPlain(entities);
    const plain = TypeOrmModule.forRootAsync({ useFactory: db.options, dataSourceFactory: async () => dataSource });
    @Module({ imports: [plain, VersioningModule.forRoot()] })
    class AppModule {}
    const starting = NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false });
    await expect(starting).rejects.toMatchObject({ code: "NOT_SET_UP" });
  });
});
