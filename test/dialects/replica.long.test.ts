import { setTimeout as sleep } from "node:timers/promises";
import { Column, DataSource, Entity, PrimaryGeneratedColumn } from "typeorm";
import { Versioned, VersionRepository, withVersioning } from "typeorm-versioned";
import { selectedKinds } from "../support/database-kinds";
import { type TemporaryPostgres, startTemporaryPostgres } from "../support/temporary-postgres";

@Entity()
@Versioned({ storage: "diff" })
class Post {
  @PrimaryGeneratedColumn() id!: number;
  @Column() title!: string;
  @Column({ default: "a body that is long enough to be left out of a patch" }) body!: string;
}

(selectedKinds().includes("postgres") ? describe : describe.skip)("with a streaming replica", () => {
  let server: TemporaryPostgres;
  let replicaUrl: string;
  beforeAll(async () => {
    server = await startTemporaryPostgres();
    replicaUrl = await server.addReplica();
  }, 120_000);
  afterAll(() => server?.stop());

  it.each(["subscriber", "triggers"] as const)(
    "and %s, history reads the replica and a revert the primary",
    async (capture) => {
      const replication = { master: { url: server.url }, slaves: [{ url: replicaUrl }] };
      const options = { type: "postgres" as const, replication, entities: [Post], synchronize: true, dropSchema: true };
      const dataSource = await new DataSource(withVersioning(options, { capture })).initialize();
      const replica = dataSource.createQueryRunner("slave");
      const until = async (condition: string) => {
        while (!(await replica.query(`SELECT ${condition} AS met`))[0].met) await sleep(20);
      };
      const catchUp = async () => {
        const [{ position }] = await dataSource.query(
          "SELECT pg_current_wal_insert_lsn() AS position, pg_switch_wal()",
        );
        await until(`pg_last_wal_replay_lsn() >= '${position}'`);
      };
      try {
        const versions = new VersionRepository(dataSource);
        const titles = async () => (await versions.history([Post, 1])).map((each) => each.toEntity().title);
        await versions.installTriggers();
        await dataSource.manager.save(Post, { title: "A" });
        await catchUp();
        await replica.query("SELECT pg_wal_replay_pause()");
        await until("pg_get_wal_replay_pause_state() = 'paused'");

        await dataSource.manager.update(Post, 1, { title: "B" });
        await dataSource.manager.update(Post, 1, { title: "C" });
        expect(await titles()).toEqual(["A"]);
        expect(await versions.revert([Post, 1], 2)).toMatchObject({ title: "B" });
        expect(await versions.fork([Post, 1], 3)).toMatchObject({ id: 2, title: "C" });
        expect(await dataSource.transaction((manager) => new VersionRepository(manager).count([Post, 1]))).toBe(4);

        await replica.query("SELECT pg_wal_replay_resume()");
        await catchUp();
        expect(await titles()).toEqual(["A", "B", "C", "B"]);
      } finally {
        await replica.query("SELECT pg_wal_replay_resume()");
        await replica.release();
        await dataSource.destroy();
      }
    },
  );
});
