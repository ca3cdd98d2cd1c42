// Finds what an API report has lost or narrowed of an earlier one, by comparing the types that the two declare.
import ts from "typescript";

/** Whether users pass values of a type in or get them out. `either` is for a type that is looked at by itself. */
type Direction = "in" | "out" | "either";
const OPPOSITE = { in: "out", out: "in", either: "either" } as const;

const [RELEASED, CURRENT, FOREIGN] = ["/released.ts", "/current.ts", "/foreign.d.ts"];
const CANNOT_FIND_NAME = /^Cannot find name '(\w+)'/;

/** Each loss as `Type.member: what happened`. None means that the current API offers all that the released one did. */
export function apiLosses(released: string, current: string): string[] {
  const program = programOf(released, current);
  const checker = program.getTypeChecker();
  const [before, now] = [RELEASED, CURRENT].map((name) => program.getSourceFile(name)!);
  const comparison = new Comparison(checker);
  const entriesNow = exportsByEntry(current);

  const losses = [...exportsByEntry(released)].flatMap(([entry, names]) =>
    names.flatMap((name) => {
      if (!entriesNow.get(entry)?.includes(name)) return `${name}: no longer exported from ${entry}`;
      const [was, is] = [before, now].map((file) =>
        checker.tryGetMemberInModuleExports(name, checker.getSymbolAtLocation(file)!)!,
      );
      return comparison.symbols(was, is);
    }),
  );
  return [...new Set([...losses, ...changedConditionalTypes(before, now)])];
}

function exportsByEntry(report: string): Map<string, string[]> {
  const sections = report.split(/^## /m).slice(1);
  const names = (section: string) => [...section.matchAll(/^export (?:declare )?\w+ (\w+)/gm)].map(([, name]) => name);
  return new Map(sections.map((section) => [section.split("\n")[0], names(section)]));
}

/** Both reports as modules. The types that they take from other packages are known by name alone. */
function programOf(released: string, current: string): ts.Program {
  const code = (report: string) =>
    [...report.matchAll(/```typescript\n([^]*?)```/g)].map(([, block]) => block).join("");
  const files = new Map([
    [RELEASED, code(released)],
    [CURRENT, code(current)],
  ]);
  const first = compile(files);
  const errors = [RELEASED, CURRENT].flatMap((name) => first.getSemanticDiagnostics(first.getSourceFile(name)));
  const foreign = errors.flatMap(
    ({ messageText }) => CANNOT_FIND_NAME.exec(ts.flattenDiagnosticMessageText(messageText, " "))?.[1] ?? [],
  );
  const declare = (name: string) => `interface ${name}<A = unknown, B = unknown> { "is ${name}"?: [A, B] }`;
  return compile(files.set(FOREIGN, [...new Set(foreign)].map(declare).join("\n")));
}

const libraries = new Map<string, ts.SourceFile | undefined>();

function compile(files: Map<string, string>): ts.Program {
  const options = { strict: true, types: [], lib: ["lib.es2023.d.ts"] };
  const host = ts.createCompilerHost(options, true);
  return ts.createProgram([...files.keys()], options, {
    ...host,
    getSourceFile(name, language) {
      if (files.has(name)) return ts.createSourceFile(name, files.get(name)!, language, true);
      if (!libraries.has(name)) libraries.set(name, host.getSourceFile(name, language));
      return libraries.get(name);
    },
  });
}

/** What a conditional type admits cannot be worked out in general, so it has to keep its text. */
function changedConditionalTypes(before: ts.SourceFile, now: ts.SourceFile): string[] {
  const isConditional = (node: ts.Node): boolean =>
    ts.isConditionalTypeNode(node) || Boolean(ts.forEachChild(node, isConditional));
  const aliases = (file: ts.SourceFile) => file.statements.filter(ts.isTypeAliasDeclaration);
  const texts = new Map(aliases(now).map((alias) => [alias.name.text, alias.type.getText()]));
  return aliases(before)
    .filter((alias) => isConditional(alias) && texts.get(alias.name.text) !== alias.type.getText())
    .map((alias) => `${alias.name.text}: this conditional type has changed`);
}

class Comparison {
  /** Results by pair of types. A pair that is being compared has none yet, which ends the recursion. */
  readonly #results = new Map<ts.Type, Map<ts.Type, Partial<Record<Direction, string[]>>>>();

  constructor(private readonly checker: ts.TypeChecker) {}

  symbols(was: ts.Symbol, is: ts.Symbol): string[] {
    const { checker } = this;
    const losses: string[] = [];
    if (was.flags & ts.SymbolFlags.Value) {
      if (!(is.flags & ts.SymbolFlags.Value)) return [`${was.name}: no longer a value`];
      losses.push(...this.#types(checker.getTypeOfSymbol(was), checker.getTypeOfSymbol(is), "out"));
    }
    if (was.flags & ts.SymbolFlags.Type) {
      const [before, now] = [was, is].map((symbol) => checker.getDeclaredTypeOfSymbol(symbol));
      losses.push(...this.#types(before, now, was.flags & ts.SymbolFlags.Class ? "out" : "either"));
    }
    return losses.map((loss) => was.name + loss);
  }

  #types(was: ts.Type, is: ts.Type, direction: Direction): string[] {
    const byType = this.#results.get(was) ?? new Map<ts.Type, Partial<Record<Direction, string[]>>>();
    const results = byType.get(is) ?? {};
    this.#results.set(was, byType.set(is, results));
    if (!results[direction]) {
      results[direction] = [];
      results[direction] = this.#compare(was, is, direction);
    }
    return results[direction];
  }

  #compare(was: ts.Type, is: ts.Type, direction: Direction): string[] {
    const { checker } = this;
    const changed = () => [`: was ${checker.typeToString(was)}, and is ${checker.typeToString(is)}`];
    // Callers of a function that returned nothing do not mind a result.
    if (was === is || (direction === "out" && was.flags & ts.TypeFlags.Void)) return [];
    if (direction !== "out" && is.flags & ts.TypeFlags.Unknown) return [];
    if (was.isUnion() || is.isUnion()) return this.#unions(was, is, direction);
    if (was.isIntersection() && is.isIntersection() && was.types.length === is.types.length) {
      return was.types.flatMap((part, index) => this.#types(part, is.types[index], direction));
    }
    if (was.isLiteral() && direction !== "out" && checker.getBaseTypeOfLiteralType(was) === is) return [];
    if (was.isTypeParameter() && is.isTypeParameter()) {
      const [before, now] = [was, is].map((each) => each.getConstraint() ?? checker.getUnknownType());
      return this.#types(before, now, "either");
    }
    if (!(was.flags & is.flags & ts.TypeFlags.Object)) {
      return checker.typeToString(was) === checker.typeToString(is) ? [] : changed();
    }
    if (!isOurs(was)) {
      const [before, now] = [was, is] as ts.TypeReference[];
      const areTuples = checker.isTupleType(was) && checker.isTupleType(is);
      if (!before.target || (before.target !== now.target && !areTuples)) return changed();
      const [given, taken] = [before, now].map((each) => checker.getTypeArguments(each));
      if (given.length !== taken.length) return changed();
      return given.flatMap((argument, index) => this.#types(argument, taken[index], direction));
    }
    return [...this.#members(was, is, direction), ...this.#signatures(was, is, direction)];
  }

  /** A union may grow, but a result may gain only literals beside others of their kind, such as error codes. */
  #unions(was: ts.Type, is: ts.Type, direction: Direction): string[] {
    const [before, now] = [was, is].map((type) => (type.isUnion() ? type.types : [type]));
    const covers = (old: ts.Type, each: ts.Type) => this.#types(old, each, direction).length === 0;
    const name = (type: ts.Type) => this.checker.typeToString(type);
    const lost = before.filter((old) => !now.some((each) => covers(old, each)));
    const gained = now.filter((each) => !before.some((old) => covers(old, each)));
    if (lost.length === 1 && gained.length === 1) return this.#types(lost[0], gained[0], direction);
    const surprising = (each: ts.Type) => !(each.isLiteral() && before.some((old) => old.flags === each.flags));
    return [
      ...lost.map((old) => `: no longer includes ${name(old)}`),
      ...(direction === "out" ? gained.filter(surprising).map((each) => `: may now be ${name(each)}`) : []),
    ];
  }

  #members(was: ts.Type, is: ts.Type, direction: Direction): string[] {
    const { checker } = this;
    const isOptional = (member: ts.Symbol) => Boolean(member.flags & ts.SymbolFlags.Optional);
    const members = was.getProperties().filter(({ flags }) => !(flags & ts.SymbolFlags.Prototype));
    const kept = members.flatMap((member) => {
      const now = is.getProperty(member.name);
      if (!now) return `.${member.name}: is gone`;
      const losses = this.#types(checker.getTypeOfSymbol(member), checker.getTypeOfSymbol(now), direction);
      return losses.map((loss) => `.${member.name}${loss}`);
    });
    // Users do not write out instances of our classes.
    const written = direction === "in" && !(was.symbol.flags & ts.SymbolFlags.Class);
    const required = written
      ? is.getProperties().filter((each) => !isOptional(each) && !was.getProperty(each.name))
      : [];
    const [indexed, stillIndexed] = [was, is].map((type) => type.getStringIndexType());
    const index = !indexed ? [] : stillIndexed ? this.#types(indexed, stillIndexed, direction) : [": takes no keys"];
    return [...kept, ...index, ...required.map(({ name }) => `.${name}: is new and required`)];
  }

  #signatures(was: ts.Type, is: ts.Type, direction: Direction): string[] {
    return [ts.SignatureKind.Call, ts.SignatureKind.Construct].flatMap((kind) => {
      const overloads = this.checker.getSignaturesOfType(is, kind);
      return this.checker.getSignaturesOfType(was, kind).flatMap((signature) => {
        const attempts = overloads.map((each) => this.#signature(signature, each, direction));
        return attempts.sort((a, b) => a.length - b.length)[0] ?? [": can no longer be called"];
      });
    });
  }

  #signature(was: ts.Signature, is: ts.Signature, direction: Direction): string[] {
    const { checker } = this;
    const isRequired = ({ valueDeclaration }: ts.Symbol) =>
      !checker.isOptionalParameter(valueDeclaration as ts.ParameterDeclaration);
    const parameters = was.parameters.flatMap((parameter, index) => {
      const now = is.parameters[index];
      if (!now) return `(${parameter.name}): is gone`;
      const losses = this.#types(checker.getTypeOfSymbol(parameter), checker.getTypeOfSymbol(now), OPPOSITE[direction]);
      return losses.map((loss) => `(${parameter.name})${loss}`);
    });
    // A callback may ignore what else it is given.
    const added = direction === "out" ? is.parameters.slice(was.parameters.length).filter(isRequired) : [];
    const result = this.#types(was.getReturnType(), is.getReturnType(), direction);
    return [
      ...parameters,
      ...added.map(({ name }) => `(${name}): is new and required`),
      ...result.map((loss) => `()${loss}`),
    ];
  }
}

/** Whether a type is spelled out in the report, or is one that `Record` or `Omit` has made. */
function isOurs(type: ts.Type): boolean {
  const declared = type.symbol?.declarations?.[0].getSourceFile().fileName === RELEASED;
  return declared || Boolean((type as ts.ObjectType).objectFlags & ts.ObjectFlags.Mapped);
}
