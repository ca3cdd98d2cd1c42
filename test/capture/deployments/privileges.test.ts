import { randomBytes } from "node:crypto";
import { type DataSource, EntitySchema, Raw } from "typeorm";
import { describeEachDatabase } from "../../support/databases";
import { signInOptions } from "../../support/sign-in";

const Tag = new EntitySchema<any>({ name: "tag", columns: { id: { type: Number, primary: true } } });
const Post = new EntitySchema<any>({
  name: "post",
  columns: { id: { type: Number, primary: true, generated: true }, title: { type: String } },
  relations: { tags: { type: "many-to-many", target: "tag", joinTable: true } },
});
const OPTIONS = { entities: [Post] };
/** More than the states that wait in memory. */
const MANY = 2100;

describeEachDatabase(
  "a role with only the privileges that the manual lists",
  (db) => {
    const [username, password] = ["versioned_test_", "p"].map((start) => start + randomBytes(8).toString("hex"));
    const onPostgres = db.kind === "postgres";
    let admin: DataSource;
    let app: Awaited<ReturnType<typeof db.connect>>;

    beforeAll(async () => {
      admin = (await db.open([Post, Tag], OPTIONS)).dataSource;
      const database = db.options().database as string;
      const statements = onPostgres
        ? [
            `CREATE ROLE ${username} LOGIN PASSWORD '${password}'`,
            `REVOKE TEMPORARY ON DATABASE ${database} FROM PUBLIC`,
            `GRANT USAGE ON SCHEMA public TO ${username}`,
            `GRANT SELECT, INSERT, UPDATE, DELETE ON post, tag, post_tags_tag, entity_version TO ${username}`,
            `GRANT USAGE ON post_id_seq, entity_version_id_seq TO ${username}`,
          ]
        : [
            `CREATE USER ${username} IDENTIFIED BY '${password}'`,
            `GRANT SELECT, INSERT, UPDATE, DELETE ON ${database}.* TO ${username}`,
          ];
      for (const statement of statements) await admin.query(statement);
      app = await db.connect([Post, Tag], OPTIONS, await signInOptions(admin, username, password));
    });
    afterAll(async () => {
      await app?.dataSource.destroy();
      await admin.query(onPostgres ? `DROP OWNED BY ${username}; DROP ROLE ${username}` : `DROP USER ${username}`);
    });

    it("writes, reads and restores history", async () => {
      const { dataSource, versions } = app;
      const tag = await dataSource.manager.save(Tag, { id: 1 });
      const { id } = await dataSource.manager.save(Post, { title: "a", tags: [tag] });
      await dataSource.manager.update(Post, id, { title: "b" });
      await dataSource.manager.delete(Post, id);
      await versions.revert([Post, id], 1);
      await versions.label([Post, id], 1, "first");
      await versions.erase([Post, id], 2);
      expect((await versions.history([Post, id])).map(({ event }) => event)).toEqual(["create", "delete", "revert"]);
      expect((await versions.verify()).problems).toEqual([]);
    });

    it("changes any number of rows without a temporary table", async () => {
      const { manager } = app.dataSource;
      await manager.insert(
        Post,
        Array.from({ length: MANY }, () => ({ title: "many" })),
      );
      const title = Raw((column) => `${column} IN (SELECT 'many')`);
      const { affected } = await manager.transaction(async (inside) => {
        if (!onPostgres) await inside.query("SET group_concat_max_len = 1024");
        return inside.update(Post, { title }, { title: "more" });
      });
      expect(affected).toBe(MANY);
      expect((await manager.delete(Post, { title: "more" })).affected).toBe(MANY);
      const counts = await admin.query(`SELECT event, COUNT(DISTINCT entity_id) AS total FROM entity_version
        WHERE CAST(state AS CHAR(100)) LIKE '%more%' GROUP BY event ORDER BY event`);
      expect(counts.map(({ event, total }: any) => `${event} ${total}`)).toEqual([`delete ${MANY}`, `update ${MANY}`]);
    });

    it("changes the rows that a subquery finds now, and not those of its snapshot", async () => {
      const { id } = await admin.manager.save(Post, { title: "waiting" });
      await app.dataSource.transaction(async (manager) => {
        await manager.count(Tag);
        await admin.manager.insert(Tag, { id: 2 });
        const update = manager.createQueryBuilder().update(Post).set({ title: "tagged" });
        await update.where("title = 'waiting' AND 2 IN (SELECT id FROM tag)").execute();
      });
      expect((await app.versions.get([Post, id], "latest"))!.state.title).toBe("tagged");
    });
  },
  ["postgres", "mariadb"],
);
