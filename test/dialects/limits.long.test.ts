import { randomInt } from "node:crypto";
import { type DataSource, EntitySchema } from "typeorm";
import { type VersionContext, type VersionRepository, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import type { Row } from "../fixtures/column-types/column-cases";

/** Text of three bytes a character that no index can compress. */
const dense = (length: number) => Array.from({ length }, () => String.fromCharCode(randomInt(0x4e00, 0x9fff))).join("");
const exceeded = (pattern: RegExp) => ({ code: "LIMIT_EXCEEDED", message: expect.stringMatching(pattern) });

describeEachDatabase("limits", (db) => {
  const Page = new EntitySchema<Row>({
    name: "page",
    columns: {
      path: { type: String, length: 700, primary: true },
      body: { type: db.kind === "mariadb" ? "longtext" : "text", nullable: true },
    },
  });
  let dataSource: DataSource;
  let versions: VersionRepository;
  const pages = () => dataSource.getRepository(Page);
  const insertWith = async (context: VersionContext, path: string) =>
    withVersionContext(context, () => pages().insert({ path }));
  beforeAll(async () => void ({ dataSource, versions } = await db.open([Page], { entities: "all" })));

  it("admit a key of 600 characters, and refuse a longer one", async () => {
    const path = dense(600);
    await pages().insert({ path });
    expect((await versions.get([Page, path], 1))?.entityId).toBe(path);

    await expect(pages().insert({ path: `${path}x` })).rejects.toMatchObject(exceeded(/key.* 600.*"key"/));
    expect(await pages().countBy({ path: `${path}x` })).toBe(0);
  });

  const ANNOTATIONS: [name: string, limit: number, context: (length: number) => object, stored?: (c: any) => object][] =
    [
      ["comment", 1_000_000, (length) => ({ comment: "語".repeat(length) })],
      ["metadata", 1_000_000, (length) => ({ metadata: { a: "語".repeat(length - '{"a":""}'.length) } })],
      ["label", 128, (length) => ({ label: dense(length) })],
      ["id", 600, (length) => ({ actor: dense(length) }), ({ actor }) => ({ actorId: actor })],
      [
        "type",
        128,
        (length) => ({ actor: { type: dense(length), id: 1 } }),
        ({ actor }) => ({ actorType: actor.type }),
      ],
    ];

  it.each(ANNOTATIONS)(
    "admit a context whose %s has %i characters, and no more",
    async (...[name, limit, make, stored]) => {
      const context = make(limit);
      await insertWith(context, name);
      expect(await versions.get([Page, name], 1)).toMatchObject(stored?.(context) ?? context);

      const refusal = exceeded(new RegExp(`"${name}" has ${limit + 1} characters; the limit is ${limit}`));
      await expect(insertWith(make(limit + 1), `long ${name}`)).rejects.toMatchObject(refusal);
      expect(await pages().countBy({ path: `long ${name}` })).toBe(0);
    },
  );

  it("refuse a state beyond the limit, and leave the row as it was", async () => {
    const tooLong = {
      sqlite: "hex(zeroblob(50000000))",
      postgres: "repeat('0000000000', 10000000)",
      mariadb: "REPEAT('0', @@max_allowed_packet - 10)",
    }[db.kind];
    await pages().insert({ path: "huge", body: "small" });

    // A statement that PostgreSQL records by itself is bound only by jsonb's own limit. A new key rules that out.
    const write = pages().update("huge", { path: "huger", body: () => tooLong });
    await expect(write).rejects.toMatchObject(exceeded(/page.*100000000.*max_allowed_packet.*@VersionIgnore/));
    expect(await pages().countBy({ path: "huge", body: "small" })).toBe(1);
    expect(await versions.count([Page, "huge"])).toBe(1);
  }, 120_000);

  if (db.kind !== "mariadb") return;

  it("admit a version beyond max_allowed_packet whose state is within it", async () => {
    const [{ packet }] = await dataSource.query("SELECT @@max_allowed_packet AS packet");
    // Seven bytes do not divide a piece, so some piece ends inside a character.
    const body = "😀ü'".repeat(Math.floor((0.6 * Math.min(packet, 64 * 2 ** 20)) / 7));
    await pages().insert({ path: "large", body });
    await pages().update("large", { body: () => "CONCAT(body, '!')" });

    const { state, previous } = (await versions.get([Page, "large"], 2))!;
    // Compared here, because a failure would print megabytes.
    expect([previous!.body === body, state.body === `${body}!`]).toEqual([true, true]);
  });

  it("refuse to send a value beyond max_allowed_packet, which would close the connection", async () => {
    const [{ packet }] = await dataSource.query("SELECT @@max_allowed_packet AS packet");
    await pages().insert({ path: "given" });
    const revert = versions.revert([Page, "given"], 1, { values: { body: "x".repeat(Number(packet) + 1) } });
    await expect(revert).rejects.toMatchObject(exceeded(/max_allowed_packet/));
    expect(await versions.count([Page, "given"])).toBe(1);
  });
});
