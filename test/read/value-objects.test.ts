import { randomUUID } from "node:crypto";
import { Column, Entity, PrimaryColumn } from "typeorm";
import { describeEachDatabase } from "../support/databases";

class Money {
  readonly currency = "EUR";
  readonly #cents: number;
  constructor(cents: number) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
}

/** Shows nothing of itself. */
class Token {
  readonly #text: string;
  constructor(text: string) {
    this.#text = text;
  }
  reveal() {
    return this.#text;
  }
}

@Entity()
class Offer {
  @PrimaryColumn() id!: number;
  @Column("int", { transformer: { to: (price?: Money) => price?.cents, from: (cents: number) => new Money(cents) } })
  price!: Money;
  @Column("varchar", {
    transformer: { to: (token?: Token) => token?.reveal(), from: (text: string) => new Token(text) },
  })
  token!: Token;
  @Column("varchar", {
    transformer: {
      to: (cost?: Money) => cost && `${randomUUID()}:${cost.cents}`,
      from: (text: string) => new Money(Number(text.split(":")[1])),
    },
  })
  cost!: Money;
}

/** Shows a part of itself. */
class Password extends Token {
  readonly algorithm = "plain";
}

const DIGITS = Symbol("digits");

/** Reads as `undefined`, and does not throw, where its hidden part is missing. */
class Pin {
  readonly length = 4;
  readonly [DIGITS]: string;
  constructor(digits: string) {
    this[DIGITS] = digits;
  }
  reveal() {
    return this[DIGITS];
  }
}

const salted = (Type: typeof Token | typeof Pin) => ({
  to: (token?: Token | Pin) => token && `${randomUUID()}:${token.reveal()}`,
  from: (text: string) => new Type(text.split(":")[1]),
});

@Entity()
class Login {
  @PrimaryColumn() id!: number;
  @Column("varchar", { transformer: salted(Token) }) token!: Token;
  @Column("varchar", { transformer: salted(Password) }) password!: Password;
  @Column("varchar", { transformer: salted(Pin) }) pin!: Pin;
}

describeEachDatabase("value objects that a transformer returns", (db) => {
  it("make a version when only their private state changes under a salt", async () => {
    const { dataSource, versions } = await db.open([Login], { entities: [Login] });
    await dataSource.manager.insert(Login, {
      id: 1,
      token: new Token("a"),
      password: new Password("b"),
      pin: new Pin("1234"),
    });
    await dataSource.manager.update(Login, 1, { token: new Token("c") });
    await dataSource.manager.update(Login, 1, { password: new Password("d") });
    await dataSource.manager.update(Login, 1, { pin: new Pin("4321") });
    const history = await versions.history<Login>([Login, 1]);
    expect(history.slice(1).map(({ changes }) => Object.keys(changes))).toEqual([["token"], ["password"], ["pin"]]);
    expect((await versions.revert<Login>([Login, 1], 1)).password.reveal()).toBe("b");
  });

  it("are told apart by what is stored", async () => {
    const { dataSource, versions } = await db.open([Offer], { entities: [Offer] });
    const offers = dataSource.getRepository(Offer);
    const record = [Offer, 1] as const;
    await offers.insert({ id: 1, price: new Money(100), token: new Token("old"), cost: new Money(5) });
    await offers.update(1, { price: new Money(250), token: new Token("new"), cost: new Money(5) });
    await offers.update(1, { cost: new Money(6) });

    const diff = await versions.diff<Offer>(record, 1, 2);
    expect(Object.keys(diff.changes)).toEqual(["price", "token"]);
    expect((diff.changes.token!.old as Token).reveal()).toBe("old");
    expect(diff.toText()).toMatch(/-100\n\+250\n.*-old\n\+new/s);
    expect(Object.keys((await versions.get(record, 3))!.changes)).toEqual(["cost"]);

    const found = async (text: string) =>
      (await versions.search(Offer, { field: "token", new: new Token(text) })).map(({ version }) => version);
    expect([await found("old"), await found("other")]).toEqual([[1], []]);
    const offer = await offers.findOneByOrFail({ id: 1 });
    expect(await versions.hasChanges(offer)).toBe(false);
    expect(await versions.hasChanges(Object.assign(offer, { token: new Token("newer") }))).toBe(true);
  });
});
