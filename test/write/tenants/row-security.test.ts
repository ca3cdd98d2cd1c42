import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { DataSource, EntityManager } from "typeorm";
import { VersionRepository } from "typeorm-versioned";
import { ORGANIZATIONS, Project, TENANTS, Topic } from "../../fixtures/organizations";
import { describeEachCapture } from "../../support/capture-modes";
import { throwawayRole, withSetting } from "../../support/roles";

const [, POLICY] = /```sql\n(ALTER TABLE entity_version ENABLE[^`]*)```/.exec(
  readFileSync(join(__dirname, "../../../docs/tenants.md"), "utf8"),
)!;

describeEachCapture(
  "the row security policy of docs/tenants.md",
  (db) => {
    const role = throwawayRole(db);
    let dataSource: DataSource;
    const as = <T>(tenant: string, work: (manager: EntityManager, versions: VersionRepository) => Promise<T>) =>
      withSetting(dataSource, `SET LOCAL ROLE ${role}; SET LOCAL app.tenant = '${tenant}'`, (manager) =>
        work(manager, new VersionRepository(manager)),
      );
    const add = (organizationId: number) =>
      as(String(organizationId), (manager) => manager.save(manager.create(Project, { organizationId, name: "a" })));

    beforeAll(async () => {
      ({ dataSource } = await db.open(ORGANIZATIONS, { ...TENANTS, storage: "diff" }));
      await dataSource.query(`GRANT USAGE ON SCHEMA public TO ${role};
      GRANT ALL ON ALL TABLES IN SCHEMA public TO ${role}; GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO ${role};
      ALTER TABLE project ENABLE ROW LEVEL SECURITY;
      CREATE POLICY tenant ON project USING ("organizationId"::text = current_setting('app.tenant', true));
      ${POLICY}`);
    });

    it("lets a role record, read and revert for its tenant, and see no other", async () => {
      const [ours, theirs] = [await add(1), await add(2)];
      await as("1", (manager) => manager.update(Project, ours.id, { name: "b" }));
      await as("1", (manager) => manager.save(Topic, { name: "shared" }));
      await as("1", (_, versions) => versions.forTenant(1).revert(ours, 1));

      expect(await as("1", (_, versions) => versions.count(ours))).toBe(3);
      expect(await as("1", (_, versions) => versions.history(theirs))).toEqual([]);
      const tenants = (manager: EntityManager) =>
        manager.query("SELECT DISTINCT tenant_key FROM entity_version WHERE tenant_key IS NOT NULL");
      expect([await as("1", tenants), await as("", tenants)]).toEqual([[{ tenant_key: "1" }], []]);
      await as("1", (manager) => manager.query("DELETE FROM entity_version WHERE tenant_key = '2'"));
      expect(await new VersionRepository(dataSource).count(theirs)).toBe(1);
      await expect(as("1", (manager) => manager.query("UPDATE entity_version SET tenant_key = '2'"))).rejects.toThrow(
        /row-level security/,
      );
    });

    it("goes on with the history of a row that another role has handed over", async () => {
      const project = await add(1);
      await dataSource.manager.update(Project, project.id, { organizationId: 2 });
      await as("2", (manager) => manager.update(Project, project.id, { name: "b" }));
      const history = await as("2", (_, versions) => versions.forTenant(2).history(project));
      expect(history).toMatchObject([
        { version: 2, previous: null },
        { version: 3, state: { name: "b", organizationId: 2 } },
      ]);
    });

    it("never drops the version of a key that another tenant has had", async () => {
      const { id } = await add(1);
      await as("1", (manager) => manager.delete(Project, id));
      const again = as("2", (manager) =>
        manager
          .createQueryBuilder()
          .insert()
          .into(Project, ["id", "organizationId", "name"])
          .values({ id, organizationId: 2, name: "b" })
          .execute(),
      );
      if (db.mode === "subscriber") await expect(again).rejects.toMatchObject({ code: "CONFLICT" });
      else await again;
      const recorded = await new VersionRepository(dataSource).forTenant(2).count([Project, id]);
      expect([recorded, await dataSource.manager.countBy(Project, { id })]).toEqual(
        db.mode === "subscriber" ? [0, 0] : [1, 1],
      );
    });
  },
  ["postgres"],
);
