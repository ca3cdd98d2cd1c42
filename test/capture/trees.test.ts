import { Column, Entity, PrimaryGeneratedColumn, Tree, TreeChildren, TreeParent } from "typeorm";
import { Versioned, type VersionRepository } from "typeorm-versioned";
import type { DataSource } from "typeorm";
import { describeEachCapture } from "../support/capture-modes";
import { reseed } from "../support/seeding";

const TREES = (["closure-table", "materialized-path", "nested-set"] as const).map((type) => {
  @Entity(type.replace("-", "_"))
  @Tree(type)
  @Versioned()
  class Node {
    @PrimaryGeneratedColumn() id!: number;
    @Column() name!: string;
    @TreeParent({ onDelete: "CASCADE" }) parent!: Node | null;
    @TreeChildren() children!: Node[];
  }
  Object.defineProperty(Node, "name", { value: type.replace("-", "_") });
  return [type, Node] as const;
});

describeEachCapture("restoring trees", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  beforeAll(async () => void ({ dataSource, versions } = await db.open(TREES.map(([, Node]) => Node))));

  describe.each(TREES)("%s", (type, Node) => {
    const nodes = () => dataSource.getTreeRepository(Node);
    const find = (name: string) => nodes().findOneByOrFail({ name });
    const move = async (name: string, parent: string) =>
      nodes().save(Object.assign(await find(name), { parent: await find(parent) }));
    const add = async (name: string, parent?: string) =>
      nodes().save(nodes().create({ name, parent: parent ? await find(parent) : null }));

    /** For each node, what TypeORM finds at and below it by its bookkeeping. */
    async function subtrees() {
      const found: Record<string, string> = {};
      for (const node of await nodes().find()) {
        const names = (await nodes().findDescendants(node)).map(({ name }) => name);
        found[node.name] = names.sort().join("");
      }
      return found;
    }
    const original = { r: "abcdr", a: "acd", b: "b", c: "cd", d: "d" };

    beforeEach(async () => {
      await reseed(dataSource, db.kind);
      for (const [name, parent] of ["r", "ar", "br", "ca", "dc"]) await add(name, parent);
    });

    it("moves a record back with all that is below it, and makes no version of the others", async () => {
      await move("c", "b");
      await versions.revert(await find("c"), 1);
      expect(await subtrees()).toEqual(original);
      expect(await versions.count(await find("d"))).toBe(1);
    });

    it("puts a deleted record back in its place, where TypeORM can go on from it", async () => {
      const { id } = await find("d");
      await nodes().remove(await find("d"));
      await versions.revert([Node, id], 1);
      await add("e", "d");
      expect(await subtrees()).toEqual({ r: "abcder", a: "acde", b: "b", c: "cde", d: "de", e: "e" });
    });

    it.each(["branch", "fork"] as const)("places a %s beside its original", async (copy) => {
      await versions[copy](await find("c"), 1, { values: { name: "x" } });
      expect(await subtrees()).toEqual({ ...original, r: "abcdrx", a: "acdx", x: "x" });
    });

    it("refuses to put a record below itself", async () => {
      await move("c", "b");
      await move("a", "d");
      const before = await subtrees();
      const reverting = versions.revert(await find("c"), 1);
      await expect(reverting).rejects.toMatchObject({ code: "CONFLICT", message: expect.stringMatching(/ancestors/) });
      expect(await subtrees()).toEqual(before);
    });

    it("makes a second root only where TypeORM allows one", async () => {
      const outcome = await versions.fork(await find("r"), 1, { values: { name: "x" } }).catch(({ code }) => code);
      expect(outcome).toEqual(type === "nested-set" ? "CONFLICT" : expect.any(Node));
      expect(await subtrees()).toEqual(type === "nested-set" ? original : { ...original, x: "x" });
    });
  });
});
