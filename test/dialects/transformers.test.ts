import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import { Column, type DataSource, Entity, PrimaryGeneratedColumn, type ValueTransformer } from "typeorm";
import { Versioned, type VersionRepository } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";

const key = randomBytes(32);
/** Gives another text each time, as sound encryption does. */
const encrypted: ValueTransformer = {
  to(text?: string | null) {
    if (typeof text !== "string") return text;
    const iv = randomBytes(16);
    return Buffer.concat([iv, createCipheriv("aes-256-ctr", key, iv).update(text)]).toString("base64");
  },
  from(stored: string | null) {
    if (stored === null) return null;
    const bytes = Buffer.from(stored, "base64");
    return createDecipheriv("aes-256-ctr", key, bytes.subarray(0, 16)).update(bytes.subarray(16)).toString();
  },
};

class Money {
  constructor(readonly cents: number) {}
}
const money: ValueTransformer = { to: (value?: Money) => value?.cents ?? 0, from: (cents) => new Money(cents) };
const suffix = (end: string): ValueTransformer => ({
  to: (text = "") => text + end,
  from: (text: string) => (text.endsWith(end) ? text.slice(0, -1) : `out of order: ${text}`),
});
const neverNull: ValueTransformer = {
  to: (list?: string[]) => list?.join() || null,
  from: (text) => text?.split(",") ?? [],
};
const shouted: ValueTransformer = { to: (text) => text, from: (text: string) => text.toUpperCase() };

@Entity()
@Versioned()
class Wallet {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "" }) name!: string;
  @Column("text", { nullable: true, transformer: encrypted }) secret!: string | null;
  @Column("int", { transformer: money }) balance!: Money;
  @Column("text", { transformer: [suffix("a"), suffix("b")] }) chained!: string;
  @Column("text", { nullable: true, transformer: neverNull }) tags!: string[];
  @Column({ default: "", transformer: shouted }) motto!: string;
}

describeEachDatabase("a column with a transformer", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  const wallets = () => dataSource.getRepository(Wallet);
  async function create(values: Partial<Wallet>) {
    const { id } = await wallets().save({ balance: new Money(150), chained: "x", ...values });
    return wallets().findOneByOrFail({ id });
  }
  beforeAll(async () => void ({ dataSource, versions } = await db.open([Wallet])));

  it("is stored as the table holds it, and read as the entity does", async () => {
    const wallet = await create({});
    const [version] = await versions.history(wallet);
    expect(version.state).toMatchObject({ balance: 150, chained: "xab", tags: null });
    expect(version.toEntity()).toStrictEqual(wallet);
    expect(version.toEntity()).toMatchObject({ balance: new Money(150), chained: "x", tags: [] });
  });

  it("shows the entity's values in changes", async () => {
    const wallet = await create({});
    await wallets().update(wallet.id, { balance: new Money(5), tags: ["a"] });
    expect((await versions.get(wallet, 2))!.changes).toEqual({
      balance: { old: new Money(150), new: new Money(5) },
      tags: { old: [], new: ["a"] },
    });
  });

  it("is not transformed a second time by a revert", async () => {
    const wallet = await create({});
    await wallets().update(wallet.id, { balance: new Money(5), chained: "y", tags: ["a"] });
    expect(await versions.revert(wallet, 1)).toStrictEqual(wallet);
    expect(await wallets().findOneBy({ id: wallet.id })).toStrictEqual(wallet);
  });

  it("transforms the values given to a revert", async () => {
    const wallet = await create({});
    await versions.revert(wallet, 1, { values: { balance: new Money(7), chained: "z" } });
    expect((await versions.get(wallet, "latest"))!.state).toMatchObject({ balance: 7, chained: "zab" });
  });

  it("stays encrypted in the version table, and can be reverted", async () => {
    const wallet = await create({ secret: "first plain text" });
    await wallets().update(wallet.id, { secret: "second plain text" });
    await versions.revert(wallet, 1);

    expect((await wallets().findOneByOrFail({ id: wallet.id })).secret).toBe("first plain text");
    expect((await versions.get(wallet, 2))!.changes.secret).toEqual({
      old: "first plain text",
      new: "second plain text",
    });
    expect(JSON.stringify(await dataSource.query("SELECT * FROM entity_version"))).not.toContain("plain text");
  });

  it.each([null, "a secret"])("makes no version when it is loaded and saved untouched (secret: %p)", async (secret) => {
    const wallet = await create({ secret, tags: ["a", "b"] });
    await wallets().save(wallet);
    expect(await versions.count(wallet)).toBe(1);
  });

  it("makes a version when its stored value changes, even if both read the same", async () => {
    const wallet = await create({ motto: "save" });
    await wallets().update(wallet.id, { motto: "Save" });
    expect((await versions.history(wallet)).map(({ state }) => state.motto)).toEqual(["save", "Save"]);
  });

  it("makes a version when a value that it cannot read is replaced", async () => {
    const wallet = await create({});
    await wallets().update(wallet.id, { secret: () => "'legacy'" });
    await wallets().update(wallet.id, { secret: "legacy" });
    expect(await versions.count(wallet)).toBe(3);
  });

  it("is not among the changes when only its ciphertext is new", async () => {
    const wallet = await create({ secret: "same" });
    await wallets().update(wallet.id, { name: "renamed", secret: "same" });
    expect((await versions.get(wallet, 2))!.changes).toEqual({ name: { old: "", new: "renamed" } });
  });
});
