import { setTimeout as sleep } from "node:timers/promises";
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryGeneratedColumn,
  type Relation,
  Unique,
} from "typeorm";
import { Versioned, VersionIgnore, withoutVersioning } from "typeorm-versioned";
import { describeEachDatabase } from "../../support/databases";
import { Fixture, tally } from "./fixture";

@Entity()
@Versioned()
class Address {
  @PrimaryGeneratedColumn() id!: number;
  @Column() city!: string;
}

@Entity()
@Versioned()
class Invoice {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "" }) title!: string;
  @OneToMany(() => Item, (item) => item.invoice) items!: Item[];
  @OneToMany(() => Memo, (memo) => memo.invoice) memos!: Memo[];
  @OneToOne(() => Address, { cascade: true }) @JoinColumn() address!: Address | null;
  @ManyToOne(() => Item, { onDelete: "SET NULL" }) featured!: Relation<Item> | null;
}

@Entity()
@Versioned()
@Unique(["place", "invoice"])
class Item {
  @PrimaryGeneratedColumn() id!: number;
  @Column() place!: number;
  @Column() text!: string;
  @Column({ default: "long enough for a patch to be worth storing".repeat(4) }) filler!: string;
  @Column({ default: 0 }) @VersionIgnore() views!: number;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToOne(() => Invoice, (invoice) => invoice.items, { onDelete: "CASCADE" }) invoice!: Invoice;
  @OneToMany(() => Tax, (tax) => tax.item, { cascade: true }) taxes!: Tax[];
  @OneToMany(() => Memo, (memo) => memo.item) memos!: Memo[];
  @ManyToMany(() => Item, (item) => item.neededBy) @JoinTable() needs!: Item[];
  @ManyToMany(() => Item, (item) => item.needs) neededBy!: Item[];
}

@Entity()
@Versioned()
class Tax {
  @PrimaryGeneratedColumn() id!: number;
  @Column() rate!: number;
  @ManyToOne(() => Item, (item) => item.taxes, { onDelete: "CASCADE" }) item!: Item;
}

@Entity()
class Memo {
  @PrimaryGeneratedColumn() id!: number;
  @ManyToOne(() => Invoice, (invoice) => invoice.memos) invoice!: Invoice;
  @ManyToOne(() => Item, (item) => item.memos) item!: Item;
}

for (const storage of ["snapshot", "diff"] as const) {
  describeEachDatabase(`children of the past, with ${storage} storage`, (db) => {
    const on = new Fixture(db, [Address, Invoice, Item, Tax, Memo], { storage });
    const relations = { items: { taxes: true } };

    // TypeORM's save() cannot order two entities that refer to each other.
    const invoiceOf = (...texts: string[]) =>
      on.dataSource.transaction(async (manager) => {
        const invoice = await manager.save(manager.create(Invoice, { title: "first" }));
        const values = texts.map((text, place) => ({
          text,
          place,
          invoice: { id: invoice.id },
          taxes: [{ rate: place }],
        }));
        return Object.assign(invoice, { items: await manager.save(manager.create(Item, values)) });
      });
    const add = (invoice: Invoice, text: string, place = 9) =>
      on.save(Item, { invoice: { id: invoice.id }, text, place, taxes: [{ rate: place }] });
    const items = ({ id }: Invoice) => on.find(Item, { invoice: { id } }, { taxes: true, needs: true });
    /** Such as `["0 a 0%"]`. */
    const shown = async (invoice: Invoice) =>
      (await items(invoice))
        .map(({ place, text, taxes }) => `${place} ${text} ${taxes.map(({ rate }) => `${rate}%`)}`)
        .sort();

    async function edited() {
      const invoice = await invoiceOf("a", "b", "c");
      const [a, b] = invoice.items;
      await on.dataSource.transaction(async (manager) => {
        await manager.update(Invoice, invoice.id, { title: "second" });
        await manager.update(Item, a.id, { text: "A", views: 5 });
        await manager.update(Tax, a.taxes[0].id, { rate: 20 });
        await manager.delete(Item, b.id);
        await manager.save(Item, { invoice: { id: invoice.id }, text: "new", place: 1, taxes: [{ rate: 7 }] });
      });
      return invoice;
    }
    const [FIRST, SECOND] = [
      ["0 a 0%", "1 b 1%", "2 c 2%"],
      ["0 A 20%", "1 new 7%", "2 c 2%"],
    ];

    describe("revert()", () => {
      it("restores, re-creates and removes them, in one changeset that can be reverted in turn", async () => {
        const invoice = await edited();
        const made = await on.recorded(() => on.versions.revert(invoice, 1, { relations }));
        expect(await shown(invoice)).toEqual(FIRST);
        expect((await items(invoice)).map(({ id, views }) => [id, views])).toEqual(
          invoice.items.map(({ id }, at) => [id, at ? 0 : 5]),
        );
        expect(tally(made)).toEqual({
          "invoice revert": 1,
          "item revert": 2,
          "item delete": 1,
          "tax revert": 2,
          "tax delete": 1,
        });
        expect(new Set(made.map(({ changesetId }) => changesetId)).size).toBe(1);

        await on.versions.revert(invoice, 2, { relations });
        expect(await shown(invoice)).toEqual(SECOND);
        await on.versions.revert(invoice, 3, { relations });
        expect(await shown(invoice)).toEqual(FIRST);
        expect(await on.recorded(() => on.versions.revert(invoice, 1, { relations }))).toEqual([]);
      });

      it("leaves them alone without the option, and records nothing with record: false", async () => {
        const invoice = await edited();
        await on.versions.revert(invoice, 1);
        expect(await shown(invoice)).toEqual(SECOND);
        expect(await on.recorded(() => on.versions.revert(invoice, 1, { relations, record: false }))).toEqual([]);
        expect(await shown(invoice)).toEqual(FIRST);
      });

      it("goes by a date, at which the record itself may have no version", async () => {
        const invoice = await invoiceOf("a");
        const { createdAt } = (await on.versions.get((await add(invoice, "b")).taxes[0], 1))!;
        await sleep(3);
        await add(invoice, "c", 10);
        await on.versions.revert(invoice, createdAt, { relations });
        expect(await shown(invoice)).toEqual(["0 a 0%", "9 b 9%"]);
        expect((await on.versions.history(invoice)).map(({ event }) => event)).toEqual(["create", "revert"]);
      });

      it.each([2, "latest"] as const)(
        "brings back a deleted family that refers to itself, from version %s",
        async (selector) => {
          const invoice = await invoiceOf("a", "b");
          const [a, b] = invoice.items;
          await on.manager.save(Item, { id: a.id, needs: [{ id: b.id }] });
          await on.manager.update(Invoice, invoice.id, { featured: { id: b.id } });
          await on.manager.delete(Invoice, invoice.id);
          await on.versions.revert([Invoice, invoice.id], selector, { relations });
          expect(await shown(invoice)).toEqual(["0 a 0%", "1 b 1%"]);
          expect((await items(invoice))[0].needs).toMatchObject([{ id: b.id }]);
          expect(await on.find(Invoice, { id: invoice.id }, { featured: true })).toMatchObject([
            { featured: { id: b.id } },
          ]);
          expect(await on.versions.count([Invoice, invoice.id])).toBe(4);
        },
      );

      it("takes back a child that went to another parent, and returns one that came from there", async () => {
        const [other, invoice] = [await invoiceOf("theirs"), await invoiceOf("ours", "gone")];
        await on.manager.update(Item, invoice.items[1].id, { invoice: { id: other.id } });
        await on.manager.update(Item, other.items[0].id, { invoice: { id: invoice.id }, place: 5, text: "edited" });
        await on.versions.revert(invoice, 1, { relations });
        expect([await shown(invoice), await shown(other)]).toEqual([["0 ours 0%", "1 gone 1%"], ["5 edited 0%"]]);
      });

      it("lets children trade unique values back", async () => {
        const invoice = await invoiceOf("a", "b");
        const [a, b] = invoice.items;
        for (const [{ id }, place] of [
          [a, 7],
          [b, 0],
          [a, 1],
        ] as const)
          await on.manager.update(Item, id, { place });
        const made = await on.recorded(() => on.versions.revert(invoice, 1, { relations }));
        expect(await shown(invoice)).toEqual(["0 a 0%", "1 b 1%"]);
        expect((await on.versions.get(a, "latest"))!.changes).toEqual({ place: { old: 1, new: 0 } });
        expect(tally(made)).toEqual({ "invoice revert": 1, "item revert": 2 });
      });

      it("removes a new child that the record refers to and that took an old one's unique value", async () => {
        const invoice = await invoiceOf("a");
        await on.manager.delete(Item, invoice.items[0].id);
        const added = await add(invoice, "new", 0);
        await on.manager.update(Invoice, invoice.id, { featured: { id: added.id } });
        await on.versions.revert(invoice, 1, { relations });
        expect(await shown(invoice)).toEqual(["0 a 0%"]);
        expect((await on.versions.get(added, "latest"))!.state).toMatchObject({ place: 0 });
      });

      it("recovers a soft-deleted child, and restores a one-to-one that was replaced", async () => {
        const invoice = await invoiceOf("a");
        const { address } = await on.save(Invoice, { id: invoice.id, address: { city: "Oslo" } });
        await on.manager.softDelete(Item, invoice.items[0].id);
        await on.manager.save(Invoice, { id: invoice.id, address: { city: "Rome" } });
        await on.manager.delete(Address, address!.id);
        await on.versions.revert(invoice, 2, { relations: { items: true, address: true } });
        expect(await on.find(Invoice, { id: invoice.id }, { address: true, items: true })).toMatchObject([
          { address, items: [{ deletedAt: null }] },
        ]);
        expect(await on.manager.countBy(Address, { city: "Rome" })).toBe(0);
      });

      it("reaches the original of records that had no history, and keeps children that still have none", async () => {
        const invoice = await withoutVersioning(() => invoiceOf("a", "b", "c"));
        await on.dataSource.transaction(async (manager) => {
          await manager.update(Item, invoice.items[0].id, { text: "A" });
          await manager.update(Invoice, invoice.id, { title: "second" });
        });
        await on.manager.delete(Item, invoice.items[1].id);
        await on.versions.revert(invoice, "first", { relations });
        expect(await shown(invoice)).toEqual(FIRST);
      });

      it("removes a child that was branched since, whose inherited history is older", async () => {
        const invoice = await invoiceOf("a");
        await on.versions.branch(invoice.items[0], 1, { values: { place: 1 } });
        await on.versions.revert(invoice, 1, { relations });
        expect(await shown(invoice)).toEqual(["0 a 0%"]);
      });

      it("writes nothing where it cannot be done", async () => {
        const invoice = await invoiceOf("a");
        const refuses = (given: any, code: string, ...words: string[]) =>
          on.expectRefusal(() => on.versions.revert(invoice, 1, { relations: given }), code, ...words);
        await refuses({ memos: true }, "NOT_VERSIONED", "Invoice.memos");
        await refuses({ items: { memos: true } }, "NOT_VERSIONED", "Item.memos");
        await refuses({ items: { neededBy: true } }, "NOT_SUPPORTED", "Item.neededBy");
        await refuses({ itmes: true }, "UNKNOWN_FIELD", "itmes");
        await on.save(Memo, { item: await add(invoice, "new") });
        await refuses(relations, "STILL_REFERENCED", "Item");
        await on.manager.update(Item, invoice.items[0].id, { text: "A" });
        await on.versions.erase(invoice.items[0], 1);
        await refuses(relations, "VERSION_NOT_FOUND", `Item ${invoice.items[0].id}`);
      });
    });

    it.each(["branch", "fork"] as const)("%s() copies them as they were, pointing at each other", async (call) => {
      const invoice = await edited();
      const [a, , c] = invoice.items;
      let copy!: Invoice;
      const made = await on.recorded(async () => (copy = await on.versions[call](invoice, 1, { relations })));
      expect([await shown(copy), await shown(invoice)]).toEqual([FIRST, SECOND]);
      expect(tally(made.filter(({ inherited }) => !inherited))).toEqual({
        [`invoice ${call}`]: 1,
        [`item ${call}`]: 3,
        [`tax ${call}`]: 3,
      });

      await on.manager.save(Item, { id: a.id, needs: [{ id: c.id }] });
      await on.manager.update(Invoice, invoice.id, { featured: { id: c.id } });
      await on.save(Memo, { invoice: { id: invoice.id } });
      const later = await on.versions[call](invoice, 3, { relations: { ...relations, memos: true } });
      const [first, second] = await items(later);
      expect([first.views, first.needs.map(({ id }) => id)]).toEqual([5, [second.id]]);
      expect(await on.find(Invoice, { id: later.id }, { featured: true, memos: true })).toMatchObject([
        { featured: { id: second.id }, memos: [{}] },
      ]);
    });

    it("branch() gives children a history under their new parent, to which the branch can go back", async () => {
      const invoice = await invoiceOf("a");
      await on.manager.update(Item, invoice.items[0].id, { text: "A" });
      await on.manager.update(Invoice, invoice.id, { title: "second" });
      const copy = await on.versions.branch(invoice, 2, { relations });
      const history = await on.versions.history((await items(copy))[0]);
      expect(history.map((v) => [v.event, v.toEntity().text, v.toEntity().invoice.id])).toEqual([
        ["create", "a", copy.id],
        ["update", "A", copy.id],
        ["branch", "A", copy.id],
      ]);
      await on.versions.revert(copy, 1, { relations });
      expect([await shown(copy), await shown(invoice)]).toEqual([["0 a 0%"], ["0 A 0%"]]);
    });
  });
}
