import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { localFiles, VersionRepository } from "typeorm-versioned";
import { describeEachDatabase } from "../../support/databases";
import { Fixture } from "./fixture";
import { Article, publishing } from "./publishing";

describeEachDatabase("clone() with files", (db) => {
  const on = new Fixture(db, publishing);
  let base: string;
  const folder = () => join(base, "uploads");
  const listed = () => readdirSync(join(folder(), "covers")).sort();
  const files = () => ({ cover: localFiles(folder()), attachments: localFiles(folder()) });

  beforeEach(() => {
    base = mkdtempSync(join(tmpdir(), "clone-files-"));
    mkdirSync(join(folder(), "covers"), { recursive: true });
    for (const name of ["a.png", "b.txt"]) writeFileSync(join(folder(), "covers", name), `content of ${name}`);
  });
  afterEach(() => rmSync(base, { recursive: true }));

  it("gives the copy files of its own, for a name and for a list", async () => {
    const article = await on.save(Article, { title: "A", cover: "covers/a.png", attachments: ["covers/b.txt"] });
    const copy = await on.versions.clone(await on.versions.clone(article, { files: files() }), { files: files() });
    expect(copy.cover).toMatch(/^covers\/a-copy-[\da-f]{12}\.png$/);
    expect([copy.cover!, ...copy.attachments!].map((name) => readFileSync(join(folder(), name), "utf8"))).toEqual([
      "content of a.png",
      "content of b.txt",
    ]);
    expect(listed()).toHaveLength(6);
  });

  it("copies nothing for an empty field or one that is given a value", async () => {
    const article = await on.save(Article, { title: "A", cover: "covers/a.png" });
    const copy = await on.versions.clone(article, { files: files(), values: { cover: "covers/b.txt" } });
    expect(copy).toMatchObject({ cover: "covers/b.txt", attachments: null });
    expect(listed()).toEqual(["a.png", "b.txt"]);
  });

  it("removes the files of a clone that fails", async () => {
    const article = await on.save(Article, { title: "A", slug: "a", cover: "covers/a.png" });
    await on.expectRefusal(() => on.versions.clone(article, { files: files() }), "UNIQUE_CONFLICT");
    await on.manager.update(Article, article.id, { slug: null, attachments: ["covers/b.txt", "covers/none.txt"] });
    await on.expectRefusal(() => on.versions.clone(article, { files: files() }), "MISSING_VALUE", "covers/none.txt");
    expect(listed()).toEqual(["a.png", "b.txt"]);
  });

  it("removes them when the caller's transaction, or only its savepoint, rolls back", async () => {
    const article = await on.save(Article, { title: "A", cover: "covers/a.png" });
    const failing = async (manager: typeof on.manager) => {
      await new VersionRepository(manager).clone(article, { files: files() });
      expect(listed()).toHaveLength(3);
      throw new Error("No");
    };
    await expect(on.dataSource.transaction(failing)).rejects.toThrow("No");
    expect(listed()).toEqual(["a.png", "b.txt"]);
    await on.dataSource.transaction((outer) => expect(outer.transaction(failing)).rejects.toThrow("No"));
    expect(listed()).toEqual(["a.png", "b.txt"]);
  });

  it("takes a copier of the user's, and never removes a file that it chose to share", async () => {
    const article = await on.save(Article, { title: "A", slug: "b", cover: "shared", attachments: ["own"] });
    const copier = { copy: jest.fn((name: string) => (name === "own" ? "own-2" : name)), remove: jest.fn() };
    await expect(on.versions.clone(article, { files: { cover: copier, attachments: copier } })).rejects.toThrow(/slug/);
    expect(copier.copy).toHaveBeenCalledWith("shared", {
      field: "cover",
      source: expect.objectContaining({ id: article.id }),
    });
    expect(copier.remove.mock.calls).toEqual([["own-2"]]);
  });

  it("refuses a name that leads out of the folder", async () => {
    writeFileSync(join(base, "outside.txt"), "private");
    symlinkSync(join(base, "outside.txt"), join(folder(), "link.txt"));
    for (const cover of ["../outside.txt", join(base, "outside.txt"), "link.txt"]) {
      const article = await on.save(Article, { title: "A", cover });
      await on.expectRefusal(() => on.versions.clone(article, { files: files() }), "INVALID_ARGUMENT", "outside");
    }
    expect([readdirSync(base).sort(), readdirSync(folder()).sort()]).toEqual([
      ["outside.txt", "uploads"],
      ["covers", "link.txt"],
    ]);
  });
});
