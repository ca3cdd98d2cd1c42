import { Column, DeleteDateColumn, Entity, PrimaryGeneratedColumn } from "typeorm";
import { Versioned, VersionIgnore } from "typeorm-versioned";
import { describeEachDatabase, typeormMajor } from "../../support/databases";

@Entity()
@Versioned()
class Article {
  @PrimaryGeneratedColumn() id!: number;
  @Column() title!: string;
  @Column({ default: 7 }) rank!: number;
  @Column({ type: String, nullable: true }) teaser!: string | null;
  @Column({ default: "" }) @VersionIgnore() password!: string;
  @DeleteDateColumn() deletedAt!: Date | null;
}

// The package runs on TypeORM 0.3 only, and cannot create its table on SQLite.
const auditing = typeormMajor === 0 && jest.requireActual<any>("typeorm-auditing");
class ArticleAudit {}
if (auditing) auditing.AuditingEntity(Article)(ArticleAudit);

describeEachDatabase(
  "importing what typeorm-auditing has written",
  (db) => {
    (auditing ? it : it.skip)("takes what its rows prove, and counts those without a key", async () => {
      const old = await db.openPlain([Article, ArticleAudit], { subscribers: [auditing.AuditingSubscriber] });
      const articles = old.getRepository(Article);
      const started = Date.now();
      const [kept, removed, hidden] = await articles.save(
        ["A", "Removed", "Hidden"].map((title) =>
          articles.create({ title, rank: 1, teaser: "T", password: "hunter2" }),
        ),
      );
      const ids = [kept.id, removed.id, hidden.id];
      await articles.save(Object.assign(kept, { title: "B" }));
      await articles.save(articles.create({ id: kept.id, title: "C" }));
      await articles.update(kept.id, { title: "D" });
      await articles.remove(removed);
      await articles.softRemove(hidden);

      const { dataSource, versions } = await db.connect([Article], {}, { synchronize: true });
      const source = { from: "typeorm-auditing", table: "article_audit", entity: Article } as const;
      const reasons = [{ reason: "noKey", count: 1, examples: ["article_audit"] }];
      expect(await versions.import(source)).toEqual({ imported: 7, present: 0, skipped: 1, reasons });
      expect(await versions.import(source)).toMatchObject({ imported: 0, present: 7 });
      const histories = [];
      for (const id of ids) histories.push(await versions.history([Article, id]));
      expect(histories.map((history) => history.map(({ event }) => event))).toEqual([
        ["create", "update", "update"],
        ["create", "delete"],
        ["create", "softDelete"],
      ]);
      const [first, second, partial] = histories[0];
      expect(first.state).toEqual({ id: ids[0], title: "A", rank: 1, teaser: "T", deletedAt: null });
      expect(Math.abs(+first.createdAt - started)).toBeLessThan(600_000);
      expect(second.changes).toEqual({ title: { old: "A", new: "B" } });
      // Its row has the default of `rank` and no `teaser`, though neither changed.
      expect(partial.state).toEqual({ id: ids[0], title: "C", deletedAt: null });

      await versions.verify(Article, { record: true });
      expect((await versions.get([Article, ids[0]], "latest"))!.toEntity()).toMatchObject({ title: "D", rank: 1 });
      expect((await versions.verify(Article)).ok).toBe(true);
      await dataSource.manager.update(Article, ids[0], { title: "E" });
      expect(await versions.count([Article, ids[0]])).toBe(5);
    });
  },
  ["postgres", "mariadb"],
);
