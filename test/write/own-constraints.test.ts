import { Column, Entity, ManyToOne, OneToMany, PrimaryGeneratedColumn } from "typeorm";
import { Versioned } from "typeorm-versioned";
import { describeEachCapture } from "../support/capture-modes";
import { rawRows } from "../support/table-dump";
import { Fixture } from "./copy/fixture";

@Entity()
@Versioned()
class Customer {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar", { length: 40, nullable: true }) email!: string | null;
  @OneToMany(() => Address, (address) => address.customer) addresses!: Address[];
}

@Entity()
@Versioned()
class Address {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: false }) billing!: boolean;
  @Column({ default: false }) shipping!: boolean;
  @ManyToOne(() => Customer, (customer) => customer.addresses, { nullable: false }) customer!: Customer;
}

@Entity()
@Versioned()
class Actor {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "a" }) name!: string;
  @Column({ default: "" }) note!: string;
  /** Stands for a time of the last update, and does not depend on a clock. */
  @Column({ default: 0 }) stamp!: number;
}

const STAMPING = {
  postgres: [
    "CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.stamp = OLD.stamp + 1; RETURN NEW; END'",
    "CREATE TRIGGER stamp BEFORE UPDATE ON actor FOR EACH ROW EXECUTE FUNCTION stamp()",
  ],
  sqlite: [
    "CREATE TRIGGER stamp AFTER UPDATE ON actor BEGIN UPDATE actor SET stamp = OLD.stamp + 1 WHERE id = NEW.id; END",
  ],
  mariadb: ["CREATE TRIGGER stamp BEFORE UPDATE ON actor FOR EACH ROW SET NEW.stamp = OLD.stamp + 1"],
};

describeEachCapture("going back under a table's own indexes and triggers", (db) => {
  const on = new Fixture(db, [Customer, Address, Actor]);
  const latest = async () => (await on.versions.changesets({ take: 1 })).items[0].id;

  beforeAll(async () => {
    for (const statement of STAMPING[db.kind]) await on.dataSource.query(statement);
    const term = db.kind === "mariadb" ? "email" : "lower(email)";
    await on.dataSource.query(`CREATE UNIQUE INDEX one_email ON customer (${term})`);
    for (const flag of db.kind === "mariadb" ? [] : ["billing", "shipping"]) {
      await on.dataSource.query(`CREATE UNIQUE INDEX one_${flag} ON address ("customerId") WHERE ${flag}`);
    }
  });

  it("moves flags back that partial unique indexes guard, also in opposite directions", async () => {
    const customer = await on.save(Customer, {});
    const first = await on.save(Address, { customer, billing: true });
    const second = await on.save(Address, { customer, shipping: true });
    const addresses = () => rawRows(on.dataSource, ["address"]);
    const [before, at] = [await addresses(), await latest()];
    await on.dataSource.transaction(async (manager) => {
      await manager.update(Address, first.id, { billing: false });
      await manager.update(Address, second.id, { billing: true, shipping: false });
      await manager.update(Address, first.id, { shipping: true });
    });
    const after = await addresses();
    const undone = await on.versions.undo(await latest());
    expect(await addresses()).toEqual(before);
    await on.versions.undo(undone.changesetId!);
    expect(await addresses()).toEqual(after);
    await on.versions.replay(Address, { at, overwrite: true });
    expect(await addresses()).toEqual(before);
  });

  it("writes a row that gives up its place in an index before the one that takes it", async () => {
    const [customer, other] = [await on.save(Customer, {}), await on.save(Customer, {})];
    const first = await on.save(Address, { customer, billing: true });
    const second = await on.save(Address, { customer: other, billing: true });
    const before = await rawRows(on.dataSource, ["address", "customer"]);
    await on.dataSource.transaction(async (manager) => {
      await manager.update(Address, first.id, { billing: false });
      await manager.update(Address, second.id, { customer: { id: customer.id } });
      await manager.delete(Customer, other.id);
    });
    await on.versions.undo(await latest());
    expect(await rawRows(on.dataSource, ["address", "customer"])).toEqual(before);
  });

  it("replays a flag that a later record has taken over, in changesets that can be undone", async () => {
    const customer = await on.save(Customer, {});
    const first = await on.save(Address, { customer, billing: true });
    const [before, at] = [await rawRows(on.dataSource, ["address"]), await latest()];
    await on.manager.update(Address, first.id, { billing: false });
    await on.save(Address, { customer, billing: true });
    const after = await rawRows(on.dataSource, ["address"]);
    const made = await on.recorded(() => on.versions.replay(Address, { at, overwrite: true }));
    expect(await rawRows(on.dataSource, ["address"])).toEqual(before);
    for (const id of new Set(made.map(({ changesetId }) => changesetId).toReversed())) await on.versions.undo(id);
    expect(await rawRows(on.dataSource, ["address"])).toEqual(after);
  });

  it("replays a value that a later record holds in an index which no entity declares", async () => {
    const first = await on.save(Customer, { email: "taken" });
    const [before, at] = [await rawRows(on.dataSource, ["customer"]), await latest()];
    await on.manager.delete(Customer, first.id);
    await on.save(Customer, { email: "taken" });
    await on.versions.replay(Customer, { at, overwrite: true });
    expect(await rawRows(on.dataSource, ["customer"])).toEqual(before);
  });

  it("undoes edits and a creation, though a trigger has stamped the row since", async () => {
    const { id } = await on.save(Actor, {});
    const changesets = [await latest()];
    for (const name of ["b", "c"]) {
      await on.manager.update(Actor, id, { name });
      changesets.unshift(await latest());
    }
    const left: (string | undefined)[] = [];
    for (const changeset of changesets) {
      expect(await on.versions.undo(changeset)).toMatchObject({ ok: true, conflicts: [] });
      left.push((await on.manager.findOneBy(Actor, { id }))?.name);
    }
    expect(left).toEqual(["b", "a", undefined]);
  });

  it("still reports a real conflict there, and leaves no trace of looking for it", async () => {
    const { id } = await on.save(Actor, {});
    await on.manager.update(Actor, id, { name: "b" });
    const edit = await latest();
    await on.manager.update(Actor, id, { name: "c" });
    const before = await rawRows(on.dataSource);
    expect((await on.versions.undo(edit)).conflicts).toEqual([
      { entityType: "actor", entityId: String(id), fields: ["name"] },
    ]);
    expect(await rawRows(on.dataSource)).toEqual(before);
  });

  it("merges a branch whose stamp differs from its source's", async () => {
    const actor = await on.save(Actor, {});
    const branch = await on.versions.branch(actor, 1);
    for (const note of ["x", "y"]) await on.manager.update(Actor, branch.id, { note });
    await on.manager.update(Actor, actor.id, { name: "b" });
    expect(await on.versions.merge(branch, actor)).toMatchObject({ ok: true, entity: { name: "b", note: "y" } });
  });
});
