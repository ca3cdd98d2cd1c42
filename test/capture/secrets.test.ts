import { EntitySchema, type EntitySchemaColumnOptions } from "typeorm";
import { type VersioningOptions, withVersionContext, withVersioning } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";

const text = { type: "varchar", nullable: true } as const;
const id = { type: "int", primary: true } as const;
const schema = (name: string, columns: Record<string, EntitySchemaColumnOptions>, more = {}) =>
  new EntitySchema<any>({ name, columns, ...more });

const User = schema("User", { id, name: text, password: text });
const Shop = schema("Shop", { id, name: text, password: text, apiKey: text });
const Note = schema("Note", { id, name: text });

let warn: jest.SpyInstance;
const warnings = () =>
  warn.mock.calls.filter(([, { code }]) => code === "TYPEORM_VERSIONED_SECRETS").map(([message]) => message as string);
beforeEach(() => void (warn = jest.spyOn(process, "emitWarning").mockImplementation()));
afterEach(() => warn.mockRestore());

describeEachDatabase("except for all entities", (db) => {
  it("keeps a field out of each entity that has it, or out of the one that is named", async () => {
    const except = ["password", "Shop.name"];
    const { dataSource, versions } = await db.open([User, Shop, Note], { entities: "all", except });
    await dataSource.manager.insert(User, { id: 1, name: "a", password: "x" });
    await dataSource.manager.insert(Shop, { id: 1, name: "a", password: "x", apiKey: "k" });
    await dataSource.manager.update(User, 1, { password: "y" });
    expect((await versions.history([User, 1])).map(({ state }) => state)).toEqual([{ id: 1, name: "a" }]);
    expect((await versions.history([Shop, 1])).map(({ state }) => state)).toEqual([{ id: 1, apiKey: "k" }]);
  });

  it("keeps it out of the title of an actor that is not versioned", async () => {
    const titleWith = async (except: string[]) => {
      const { dataSource, versions } = await db.open([User, Note], { entities: [Note], except });
      await dataSource.manager.insert(User, { id: 1, name: "Ada" });
      await withVersionContext({ actor: { type: "user", id: "1" } }, () => dataSource.manager.insert(Note, { id: 1 }));
      return (await versions.describe(await versions.history([Note, 1])))[0].actor!.title;
    };
    expect(await titleWith([])).toBe("Ada");
    expect(await titleWith(["User.name", "User.id"])).not.toBe("Ada");
  });

  it("hides it in older versions, does not restore it, and adds to an entity's own list", async () => {
    const before = await db.open([Shop], { entities: "all" });
    await before.dataSource.manager.insert(Shop, { id: 1, name: "a", password: "old", apiKey: "old" });
    await before.dataSource.manager.update(Shop, 1, { name: "b", password: "new", apiKey: "new" });

    const own = { except: ["apiKey"], include: ["password"] };
    const { versions } = await db.connect([Shop], { entities: [[Shop, own]], except: ["password"] });
    expect(JSON.stringify(await versions.history([Shop, 1]))).not.toMatch(/password|apiKey/);
    expect(await versions.revert([Shop, 1], 1)).toMatchObject({ name: "a", password: "new", apiKey: "new" });

    await versions.redact([Shop, 1], ["password"]);
    const { dataSource } = before;
    expect(JSON.stringify(await dataSource.query("SELECT state, previous FROM entity_version"))).not.toMatch(
      /password\W+(old|new)/,
    );
  });
});

describeEachDatabase(
  "fields that look like secrets",
  (db) => {
    const start = (entities: EntitySchema[], options?: VersioningOptions) =>
      db.connect(entities, { entities: "all", ...options });

    it("are named in one warning, with the lines that ignore and accept them", async () => {
      await start([User, Shop, Note]);
      const names = `["User.password", "Shop.password", "Shop.apiKey"]`;
      expect(warnings()).toEqual([expect.stringContaining(`{ except: ${names} }`)]);
      expect(warnings()[0]).toContain(`{ allowSecrets: ${names} }`);

      for (const option of ["except", "allowSecrets"]) await start([User, Shop], { [option]: JSON.parse(names) });
      expect(warnings()).toHaveLength(1);
    });

    it("are told from their neighbours by name and type", async () => {
      const secrets = `password password_hash hashedPassword passwordSalt pwd token refreshToken resetTokenHash APIKey
        api_key clientSecret secretKey privateKey totpSecret recoveryCodes pinHash credentials`.split(/\s+/);
      const others = `tokenCount passwordChangedAt tokenType passwordHint nextPageToken publicKey key hash salt pinCode
        secretary hasPassword tokenizer apiKeyId compass zipCode boardingPass`.split(/\s+/);
      const columns = Object.fromEntries([...secrets, ...others].map((name) => [name, text]));
      await start([schema("A", { id, ...columns, secret: { type: Boolean }, accessTokens: { type: "int" } })]);
      expect(/secrets: (.*?)\. /.exec(warnings()[0])![1].split(", ")).toEqual(secrets.map((name) => `A.${name}`));
    });

    it("are found in an embedded, and ignored there by their path", async () => {
      const Member = schema(
        "Member",
        { id },
        { embeddeds: { login: { schema: schema("Login", { password: text }) } } },
      );
      await start([Member]);
      await start([Member], { except: ["login.password"] });
      expect(warnings()).toEqual([expect.stringContaining(`except: ["Member.login.password"]`)]);
    });

    it("need their entity excluded where they are its key", async () => {
      const Session = schema("Session", { token: { type: "varchar", primary: true } });
      await start([Session, User]);
      await start([Session, User], { except: ["User.password"], exclude: ["Session"] });
      expect(warnings()).toEqual([expect.stringContaining(`{ except: ["User.password"], exclude: ["Session"] }`)]);
      await expect(start([Session], { except: ["token"] })).rejects.toThrow(/identifies its records/);
    });

    it.each<[string, VersioningOptions]>([
      ["included by name", { entities: [[User, { include: ["password"] }]] }],
      ["masked", { entities: [[User, { onStore: { password: () => "***" } }]] }],
      ["not versioned", { entities: [] }],
      ["not recorded", { enabled: false }],
    ])("pass where they are %s", async (_, options) => {
      await start([User], options);
      expect(warnings()).toEqual([]);
    });

    it("are found by their column's name, and with a number at the end", async () => {
      const columns = { pw: { ...text, name: "password_hash" }, apiKey2: text, secretBase32: text, address2: text };
      await start([schema("A", { id, ...columns })]);
      expect(warnings()).toEqual([expect.stringContaining(`except: ["A.pw", "A.apiKey2", "A.secretBase32"]`)]);
    });

    it("may be named in a list that is shared with DataSources that lack them", async () => {
      await start([Note], { except: ["password", "Session.token", "comment"], allowSecrets: ["Shop.apiKey"] });
      expect(warn.mock.calls).toEqual([
        [
          expect.stringContaining(`"password", "Session.token", "comment", which no entity has`),
          { code: "TYPEORM_VERSIONED_UNKNOWN_FIELD" },
        ],
      ]);
    });

    it.each(["except", "allowSecrets"])("must be spelt right in %s", async (option) => {
      for (const name of ["pasword", "Password", "api_key", "Note.password", "Users.password", ""]) {
        await expect(start([User, Shop, Note], { [option]: [name] })).rejects.toMatchObject({
          code: "UNKNOWN_FIELD",
          message: expect.stringContaining(`"${name}"`),
        });
      }
      await start([User, Note], { entities: [Note], [option]: ["password"] });
      for (const list of ["password", [1]]) {
        expect(() => withVersioning(db.options(), { [option]: list })).toThrow(/must be a list of field names/);
      }
    });
  },
  ["sqlite"],
);
