import { Column, Entity, ManyToOne, OneToMany, PrimaryGeneratedColumn, type Relation } from "typeorm";
import { Versioned } from "typeorm-versioned";
import { describeEachDatabase } from "../../support/databases";

@Entity()
@Versioned()
class Tender {
  @PrimaryGeneratedColumn() id!: number;
  @Column() organizationId!: number;
  @OneToMany(() => Bid, (bid) => bid.tender, { cascade: true }) bids!: Bid[];
}

@Entity()
@Versioned()
class Bid {
  @PrimaryGeneratedColumn() id!: number;
  @Column() organizationId!: number;
  @Column() offer!: string;
  @ManyToOne(() => Tender, (tender) => tender.bids) tender!: Relation<Tender>;
}

describeEachDatabase("a draft that changes the records of two tenants", (db) => {
  it("shows a tenant its own part, is not published by it, and loses the part of one that is erased", async () => {
    const { dataSource, versions } = await db.open([Tender, Bid], { tenant: "organizationId" });
    const { manager } = dataSource;
    const bids = [
      { organizationId: 1, offer: "ours" },
      { organizationId: 2, offer: "secret" },
    ];
    const tender = await manager.save(manager.create(Tender, { organizationId: 1, bids }));
    for (const bid of tender.bids) bid.offer += " and more";
    expect((await versions.draft(tender)).related).toHaveLength(2);

    const own = versions.forTenant(1);
    const [draft] = await own.drafts(tender);
    expect(draft.related.map(({ changes }) => changes)).toEqual([{ offer: { old: "ours", new: "ours and more" } }]);
    await expect(own.publish(draft, { force: true })).rejects.toMatchObject({ code: "OTHER_TENANT" });
    expect(await manager.countBy(Bid, { offer: "ours" })).toBe(1);

    await versions.eraseTenant(2);
    expect(JSON.stringify(await dataSource.query("SELECT * FROM entity_version"))).not.toContain("secret");
  });
});
