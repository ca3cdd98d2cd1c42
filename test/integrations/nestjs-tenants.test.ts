import { setTimeout as sleep } from "node:timers/promises";
import { Controller, Get, Module } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { TypeOrmModule } from "@nestjs/typeorm";
import { VersionRepository, withVersioning } from "typeorm-versioned";
import { VersioningModule } from "typeorm-versioned/nestjs";
import { ORGANIZATIONS, Project, TENANTS } from "../fixtures/organizations";
import { describeEachDatabase } from "../support/databases";

@Controller()
class HistoryController {
  constructor(private readonly versions: VersionRepository) {}

  @Get()
  async names() {
    await sleep(10);
    return this.versions.search(Project, { field: "name" }).then(
      (found) => found.map(({ state }) => state.name),
      ({ code }) => ({ code }),
    );
  }
}

describeEachDatabase(
  "the Nest module with the option tenant",
  (db) => {
    it("injects the repository of each request's tenant, and of none outside a request", async () => {
      const { dataSource } = await db.open(ORGANIZATIONS, TENANTS);
      await dataSource.manager.insert(
        Project,
        [1, 2].map((organizationId) => ({ organizationId, name: `of ${organizationId}` })),
      );
      @Module({
        imports: [
          TypeOrmModule.forRoot(withVersioning({ ...db.options(), entities: ORGANIZATIONS }, TENANTS)),
          VersioningModule.forRoot({ tenant: async (request: any) => request.headers["x-tenant"] }),
        ],
        controllers: [HistoryController],
      })
      class AppModule {}
      const app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
      try {
        await app.listen(0, "127.0.0.1");
        const url = await app.getUrl();
        const get = async (tenant?: string) =>
          (await fetch(url, { headers: tenant ? { "x-tenant": tenant } : {} })).json();
        expect(await Promise.all([get("1"), get("2"), get()])).toEqual([
          ["of 1"],
          ["of 2"],
          { code: "INVALID_ARGUMENT" },
        ]);

        const injected = app.get(VersionRepository);
        await expect(injected.changesets()).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
        expect(await injected.forTenant(2).search(Project, { field: "name" })).toHaveLength(1);
      } finally {
        await app.close();
      }
    });
  },
  ["sqlite"],
);
