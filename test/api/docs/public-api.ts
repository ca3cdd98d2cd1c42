import { join } from "node:path";
import ts from "typescript";
import { ROOT } from "./compiler";

export const ENTRY_POINTS = ["index", "integrations/nestjs/index", "integrations/viewer/index"].map((name) =>
  join(ROOT, "src", `${name}.ts`),
);

/** An export of the package, or a member of one. */
export interface PublicName {
  name: string;
  declaration: ts.Declaration;
}

const isOurs = (node: ts.Node) => !node.getSourceFile().fileName.includes("/node_modules/");

function isPublic(member: ts.Declaration): boolean {
  const name = ts.getNameOfDeclaration(member);
  const hidden = ts.getCombinedModifierFlags(member) & ts.ModifierFlags.NonPublicAccessibilityModifier;
  return !hidden && !(name && ts.isPrivateIdentifier(name));
}

/** Of a function with overloads, an editor shows only those. */
function shownDeclarations(symbol: ts.Symbol): ts.Declaration[] {
  const all = (symbol.declarations ?? []).filter(isOurs).filter((node) => !ts.isSetAccessor(node));
  const overloads = all.filter((node) => ts.isFunctionLike(node) && !("body" in node && node.body));
  return overloads.length > 0 ? overloads : all;
}

/** Every export of the entry points, with its own and its inherited members. */
export function publicNames(program: ts.Program): PublicName[] {
  const checker = program.getTypeChecker();
  const names = new Map<ts.Declaration, string>();
  for (const path of ENTRY_POINTS) {
    for (const alias of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(path)!)!)) {
      const symbol = alias.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(alias) : alias;
      for (const declaration of shownDeclarations(symbol)) names.set(declaration, alias.name);
      if (!(symbol.flags & ts.SymbolFlags.Type)) continue;
      const type = checker.getDeclaredTypeOfSymbol(symbol);
      // The comment of a union explains its cases.
      for (const member of type.isUnion() ? [] : type.getProperties()) {
        for (const declaration of shownDeclarations(member).filter(isPublic)) {
          if (!names.has(declaration)) names.set(declaration, `${alias.name}.${member.name}`);
        }
      }
    }
  }
  return [...names].map(([declaration, name]) => ({ name, declaration }));
}

/** The doc comment of a declaration without its stars, or an empty text. */
export function commentOf(declaration: ts.Declaration): string {
  const comment = ts.getJSDocCommentsAndTags(declaration).findLast(ts.isJSDoc);
  return (comment?.getText() ?? "").replace(/^\/\*\*|\*\/$/g, "").replace(/^ *\* ?/gm, "");
}
