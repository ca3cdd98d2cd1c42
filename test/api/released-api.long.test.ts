// `npm run api:check` compares the build with each release. These tests show that the comparison can tell.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { apiLosses } from "../../scripts/api-losses";

const REPORT = `## main
\`\`\`typescript
export type Code = "A" | "B";
export type Selector = number | Date | { label: string };
export type Path<T> = T extends object ? keyof T : string;
export interface Options extends Common { take?: number; order?: "ASC" | "DESC"; into?: DataSource | EntityManager; hook?: (id: string) => boolean }
export interface Result { ok: boolean; code: Code; items: Record<string, Item> }
export declare class Repository {
  constructor(source: DataSource);
  get(selector: Selector, options?: Options): Promise<Result>;
  move(key: string): Promise<void>;
  move(keys: string[]): Promise<number>;
}
interface Common { comment?: string }
interface Item { id: string }
\`\`\`
## main/viewer
\`\`\`typescript
export declare function serve<T extends object>(options: T): void;
\`\`\`
`;

function lossesAfter(old: string, replacement: string): string {
  expect(REPORT).toContain(old);
  return apiLosses(REPORT, REPORT.replace(old, replacement)).join("\n");
}

it.each([
  ["export type Code", "type Code", "Code: no longer exported from main"],
  ["## main/viewer", "## main/web", "serve: no longer exported from main/viewer"],
  ['"A" | "B"', '"A"', 'Code: no longer includes "B"'],
  ["number | Date |", "number |", "Selector: no longer includes Date"],
  ["{ label: string }", "{ label: number }", "Selector.label: was string, and is number"],
  ["take?: number;", "", "Options.take: is gone"],
  ["take?: number", "take: number", "Options.take: no longer includes undefined"],
  ["take?: number", "take?: number; skip: number", "get(options).skip: is new and required"],
  ["comment?: string", "note?: string", "Options.comment: is gone"],
  ["DataSource | EntityManager", "DataSource", "Options.into: no longer includes EntityManager"],
  ["(id: string) =>", "(id: string | null) =>", "hook(id): may now be null"],
  ["ok: boolean", "ok?: boolean", "get().ok: may now be undefined"],
  ["Item { id: string }", "Item { key: string }", "Result.items.id: is gone"],
  ["Promise<Result>", "Promise<Result | null>", "get(): may now be null"],
  ["Promise<Result>", "Result", "get(): was Promise<Result>, and is Result"],
  ["options?: Options", "options: Options", "get(options): no longer includes undefined"],
  ["source: DataSource", "source: DataSource, name: string", "Repository(name): is new and required"],
  ["move(keys: string[]): Promise<number>;", "", "Repository.move(keys): was string[], and is string"],
  ["T extends object>", "T extends Date>", "serve(options): was object, and is Date"],
  ["keyof T : string", "keyof T : never", "Path: this conditional type has changed"],
])("reports the change of `%s` to `%s`", (old, replacement, loss) => {
  expect(lossesAfter(old, replacement)).toContain(loss);
});

it.each([
  ['"A" | "B"', '"A" | "B" | "C"'],
  ["number | Date |", "number | Date | { changeset: string } |"],
  ["take?: number", "take?: number | string; skip?: number"],
  ["(id: string) =>", "(id: string, index: number) =>"],
  ["ok: boolean", "ok: boolean; lost: string[]"],
  ["Promise<void>", "Promise<number>"],
  ["source: DataSource", "source: DataSource | EntityManager, name?: string"],
  ["interface Common { comment?: string }", "type Common = { comment?: string | null };"],
])("accepts the change of `%s` to `%s`", (old, replacement) => {
  expect(lossesAfter(old, replacement)).toBe("");
});

it("reads the project's own report", () => {
  const report = readFileSync(join(__dirname, "../../api-report.md"), "utf8");
  expect(apiLosses(report, report)).toEqual([]);
  expect(apiLosses(report, report.replace("  discardLater?: boolean;\n", ""))).toContain(
    "RevertOptions.discardLater: is gone",
  );
});
