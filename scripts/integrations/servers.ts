import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { Body, Controller, type ExecutionContext, Module, Post as HttpPost, UseGuards } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { ExpressAdapter } from "@nestjs/platform-express";
import { FastifyAdapter } from "@nestjs/platform-fastify";
import { InjectRepository, TypeOrmModule, type TypeOrmModuleOptions } from "@nestjs/typeorm";
import Fastify, { type FastifyRequest } from "fastify";
import { DataSource, Repository } from "typeorm";
import { versionContextMiddleware, VersionRepository, withVersioning } from "typeorm-versioned";
import { InjectVersionRepository, VersioningModule } from "typeorm-versioned/nestjs";
import { createHistoryViewer } from "typeorm-versioned/viewer";
import { Post } from "./post.js";

const database = { type: "better-sqlite3", database: ":memory:", synchronize: true } as const;

async function createPost(posts: Repository<Post>, versions: VersionRepository, wait: number) {
  await sleep(wait);
  return versions.get(await posts.save(posts.create({ title: "A" })), 1);
}

async function expectOwnActors(url: string) {
  const users = Array.from({ length: 30 }, (_, i) => (i % 3 === 0 ? null : `user-${i}`));
  const actors = users.map(async (user, i) => {
    const headers = { "content-type": "application/json", ...(user && { "x-user": user }) };
    const response = await fetch(url, { method: "POST", headers, body: JSON.stringify({ wait: (i * 7) % 10 }) });
    return ((await response.json()) as { actorId: unknown }).actorId;
  });
  assert.deepEqual(await Promise.all(actors), users);
}

class HeaderGuard {
  canActivate(context: ExecutionContext) {
    const request = context.switchToHttp().getRequest();
    if (request.headers["x-user"]) request.user = { sub: request.headers["x-user"] };
    return true;
  }
}

@Controller()
@UseGuards(HeaderGuard)
class PostsController {
  constructor(
    @InjectRepository(Post) private readonly posts: Repository<Post>,
    private readonly versions: VersionRepository,
    @InjectRepository(Post, "archive") private readonly archive: Repository<Post>,
    @InjectVersionRepository("archive") private readonly archiveVersions: VersionRepository,
  ) {}

  @HttpPost("posts")
  create(@Body("wait") wait: number) {
    return createPost(this.posts, this.versions, wait);
  }

  @HttpPost("archive")
  createInArchive(@Body("wait") wait: number) {
    return createPost(this.archive, this.archiveVersions, wait);
  }
}

for (const Adapter of [ExpressAdapter, FastifyAdapter]) {
  test(`Nest 12 with ${Adapter.name} records concurrent requests under their users`, async (t) => {
    const archive: TypeOrmModuleOptions = { ...database, name: "archive", autoLoadEntities: true };
    @Module({
      imports: [
        TypeOrmModule.forRoot(withVersioning({ ...database, autoLoadEntities: true })),
        TypeOrmModule.forRootAsync({ name: "archive", useFactory: () => withVersioning(archive) }),
        TypeOrmModule.forFeature([Post]),
        TypeOrmModule.forFeature([Post], "archive"),
        VersioningModule.forRoot(),
        VersioningModule.forRootAsync({
          name: "archive",
          useFactory: () => ({ metadata: ({ url }: { url: string }) => ({ url }) }),
        }),
      ],
      controllers: [PostsController],
    })
    class AppModule {}

    const app = await NestFactory.create(AppModule, new Adapter(), { logger: ["error"], forceCloseConnections: true });
    t.after(() => app.close());
    await app.listen(0, "127.0.0.1");
    await expectOwnActors(`${await app.getUrl()}/posts`);
    await expectOwnActors(`${await app.getUrl()}/archive`);
  });
}

test("Fastify records concurrent requests under their users, and serves the viewer", async (t) => {
  const dataSource = await new DataSource(withVersioning({ ...database, entities: [Post] })).initialize();
  const app = Fastify({ forceCloseConnections: true });
  t.after(() => app.close().then(() => dataSource.destroy()));

  const actor = (request: FastifyRequest) => request.headers["x-user"] as string | undefined;
  app.addHook("preHandler", versionContextMiddleware({ actor }));
  app.post<{ Body: { wait: number } }>("/posts", ({ body }) =>
    createPost(dataSource.getRepository(Post), new VersionRepository(dataSource), body.wait),
  );
  const viewer = createHistoryViewer({ dataSource, authorize: () => true, writable: true, actor: () => "editor" });
  await app.register(async (scope) => {
    scope.addContentTypeParser("application/x-www-form-urlencoded", (_request, _body, done) => done(null));
    scope.all("/history", (request, reply) => viewer(request.raw, reply.hijack().raw));
  });

  const url = await app.listen({ port: 0, host: "127.0.0.1" });
  await expectOwnActors(`${url}/posts`);

  await dataSource.manager.update(Post, 1, { title: "B" });
  const address = `${url}/history?view=revert&entity=post&id=1&version=1`;
  const preview = await fetch(address);
  const fields = [...(await preview.text()).matchAll(/name="(token|seen)" value="([^"]*)"/g)];
  const body = new URLSearchParams(fields.map(([, name, value]): [string, string] => [name, value]));
  await fetch(address, { method: "POST", body, headers: { cookie: preview.headers.getSetCookie()[0].split(";")[0] } });
  assert.equal((await dataSource.manager.findOneByOrFail(Post, { id: 1 })).title, "A");
});
