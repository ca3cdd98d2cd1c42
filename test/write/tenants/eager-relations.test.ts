import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn, PrimaryGeneratedColumn, type Relation } from "typeorm";
import { Versioned, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../../support/databases";

/** Works for several tenants. */
@Entity()
class Person {
  @PrimaryColumn() id!: number;
  @OneToMany(() => Seat, (seat) => seat.person, { eager: true }) seats!: Seat[];
}

@Entity()
class Seat {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ select: false }) organizationId!: number;
  @Column() role!: string;
  @ManyToOne(() => Person, (person) => person.seats) person!: Relation<Person>;
}

@Entity()
@Versioned()
class Memo {
  @PrimaryGeneratedColumn() id!: number;
  @Column() organizationId!: number;
  @Column() text!: string;
  @ManyToOne(() => Person, { eager: true }) author!: Relation<Person>;
}

describeEachDatabase("the eager relations of what a tenant's call returns", (db) => {
  it("hold no row of another tenant, and saving them detaches none", async () => {
    const { dataSource, versions } = await db.open([Person, Seat, Memo], { tenant: "organizationId" });
    const { manager } = dataSource;
    const [shared, single] = await manager.save(
      Person,
      [{ id: 1 }, { id: 2 }].map((each) => manager.create(Person, each)),
    );
    await manager.save(Seat, [
      { organizationId: 1, role: "ours", person: shared },
      { organizationId: 2, role: "secret", person: shared },
      { organizationId: 1, role: "only", person: single },
    ]);
    const memo = await withVersionContext({ actor: shared }, () =>
      manager.save(manager.create(Memo, { organizationId: 1, text: "A", author: shared })),
    );
    await manager.update(Memo, memo.id, { text: "B", author: single });
    const own = versions.forTenant(1);
    const first = (await own.get(memo, 1))!;

    expect(await own.loadRecord(first)).toMatchObject({ author: { seats: [{ role: "only" }] } });
    const returned = [await own.revert(memo, 1), await own.clone(memo), await own.branch(memo, 1)];
    const actor = (await own.loadActor<Person>(first))!;
    for (const person of [...returned.map(({ author }) => author), actor]) expect(person).toEqual({ id: 1 });
    await manager.save(actor);
    expect((await versions.loadActor<Person>(first))!.seats).toHaveLength(2);
  });
});
