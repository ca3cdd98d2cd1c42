import { Column, Entity, PrimaryGeneratedColumn } from "typeorm";
import { Versioned, type VersionRepository } from "typeorm-versioned";
import { valueText } from "../../src/integrations/presentation/wording";
import { describeEachDatabase } from "../support/databases";
import { expectError } from "../support/refusals";

@Entity()
@Versioned()
class Doc {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") title!: string;
  @Column("simple-json") data!: object;
}

/** As text, since `JSON.stringify` cannot write it. */
const nested = (leaf: number) => () => `'${"[".repeat(30_000)}${leaf}${"]".repeat(30_000)}'`;

describeEachDatabase("JSON that is nested deeper than the stack", (db) => {
  let versions: VersionRepository;

  beforeAll(async () => {
    const opened = await db.open([Doc]);
    const { manager } = opened.dataSource;
    versions = opened.versions;
    await manager.insert(Doc, { title: "A", data: nested(1) });
    await manager.update(Doc, 1, { data: nested(2) });
    await manager.update(Doc, 1, { title: "B" });
  });

  it("is blamed and compared", async () => {
    expect((await versions.blame([Doc, 1])).data!.version.version).toBe(2);
    expect(Object.keys((await versions.diff([Doc, 1], 1, 2)).changes)).toEqual(["data"]);
    expect((await versions.diff([Doc, 1], 2, 3)).toText()).toContain("+B");
  });

  it.each(["toText", "toHtml", "toHunks", "toJsonPatch"] as const)("is refused by %s()", async (format) => {
    const diff = await versions.diff([Doc, 1], 1, 2);
    await expectError(async () => diff[format](), "LIMIT_EXCEEDED", "nested too deeply");
  });

  it("does not keep a list from showing other values", async () => {
    const { data } = (await versions.get([Doc, 1], 1))!.toEntity();
    expect(valueText(data)).toBe("(nested too deeply to show)");
  });

  it("is reverted", async () => {
    await versions.revert([Doc, 1], 1);
    expect((await versions.diff([Doc, 1], 1, "latest")).isEmpty).toBe(true);
  });
});
