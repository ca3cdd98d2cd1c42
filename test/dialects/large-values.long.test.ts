import { createHash } from "node:crypto";
import { EntitySchema } from "typeorm";
import { describeEachDatabase } from "../support/databases";
import type { Row } from "../fixtures/column-types/column-cases";

const MB = 2 ** 20;
// A failure would otherwise print megabytes.
const hash = (value: unknown) =>
  createHash("sha256")
    .update(Buffer.isBuffer(value) ? value : JSON.stringify(value))
    .digest("hex");
const digest = (row: any) => Object.fromEntries(Object.keys(row).map((key) => [key, hash(row[key])]));

describeEachDatabase("large values", (db) => {
  const [text, bytes] = { sqlite: ["text", "blob"], postgres: ["text", "bytea"], mariadb: ["longtext", "longblob"] }[
    db.kind
  ] as "text"[];
  const Document = new EntitySchema<Row>({
    name: "document",
    columns: {
      id: { type: Number, primary: true },
      body: { type: text, nullable: true },
      file: { type: bytes, nullable: true },
      data: { type: "json", nullable: true },
    },
  });

  it.each(["snapshot", "diff"] as const)(
    "of 1 MB go through a version and a revert with %s storage",
    async (storage) => {
      const { dataSource, versions } = await db.open([Document], { entities: "all", storage });
      const documents = dataSource.getRepository(Document);
      const original = {
        id: 1,
        body: `ü😀"\\\n'?$1 `.repeat(MB / 16 + 8192),
        file: Buffer.alloc(MB, Buffer.from([0xff, 0, 0x27])),
        data: { long: "x".repeat(MB) },
      };
      await documents.insert({ ...original });
      await documents.update(1, { body: `${original.body}!`, file: null, data: null });

      expect(digest((await versions.get([Document, 1], 1))!.toEntity())).toEqual(digest(original));
      expect(digest((await versions.get([Document, 1], 2))!.changes.body)).toEqual(
        digest({ old: original.body, new: `${original.body}!` }),
      );
      await versions.revert([Document, 1], 1);
      expect(digest(await documents.findOneBy({ id: 1 }))).toEqual(digest(original));
    },
  );
});
