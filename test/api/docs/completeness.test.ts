import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import ts from "typescript";
import { compile, ROOT } from "./compiler";

const read = (page: string) => readFileSync(join(ROOT, page), "utf8");
const prose = (page: string) => read(page).replace(/^ *```[^]*?^ *```/gm, "");
const pages = readdirSync(join(ROOT, "docs"))
  .filter((name) => name.endsWith(".md"))
  .map((name) => `docs/${name}`);

/** As GitHub makes them from headings. */
function anchorsOf(page: string): string[] {
  return [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

describe("the docs", () => {
  it("are all listed in the README", () => {
    expect(pages.filter((page) => !read("README.md").includes(`](${page})`))).toEqual([]);
  });

  it("link only to files and headings that exist", () => {
    const broken = ["README.md", ...pages].flatMap((page) =>
      [...prose(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, file, anchor]) => {
        const target = file ? join(dirname(page), file) : page;
        const found = existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor));
        return found ? [] : `${page}: ${link.slice(1)}`;
      }),
    );
    expect(broken).toEqual([]);
  });

  describe("name each member of", () => {
    let checker: ts.TypeChecker;
    let exported: ts.Symbol[];
    beforeAll(() => {
      const index = join(ROOT, "src/index.ts");
      const program = compile([index]);
      checker = program.getTypeChecker();
      exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(index)!)!);
    }, 180_000);

    function membersOf(name: string): string[] {
      const type = checker.getDeclaredTypeOfSymbol(exported.find((symbol) => symbol.name === name)!);
      if (type.isUnion()) return type.types.map((each) => (each as ts.StringLiteralType).value);
      const hidden = ts.ModifierFlags.NonPublicAccessibilityModifier;
      return type
        .getProperties()
        .filter((member) => !(ts.getCombinedModifierFlags(member.valueDeclaration!) & hidden))
        .flatMap((member) => (member.name.startsWith("#") ? [] : member.name));
    }

    it.each([
      ["VersioningErrorCode", "errors"],
      ["VersioningOptions", "options"],
      ["VersionTableOptions", "options"],
      ["VersionedOptions", "options"],
      ["VersionContext", "options"],
      ["VersionRepository", "options"],
      ["HistoryOptions", "history"],
      ["RevertOptions", "restoring"],
      ["BranchOptions", "restoring"],
    ])("%s in a table of %s.md", (type, page) => {
      const firstCells = read(`docs/${page}.md`)
        .match(/^\|[^|]*/gm)!
        .join();
      const members = membersOf(type);
      expect(members.length).toBeGreaterThan(1);
      expect(members.filter((member) => !firstCells.includes(`\`${member}\``))).toEqual([]);
    });
  });
});
