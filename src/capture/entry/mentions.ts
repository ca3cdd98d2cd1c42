import type { Catalog } from "../../model/catalog";
import type { Table } from "../../model/table";

const KEYWORDS = "into|update|delete\\s+from|table|truncate|copy|only|abort|fail|ignore|replace|rollback";

const patterns = new WeakMap<Catalog, { any: RegExp; each: [Table, RegExp][] }>();

/** The watched tables that a statement may write, going by its text. */
export function mentionedTables(catalog: Catalog, text: string): Table[] {
  if (!patterns.has(catalog)) {
    const watched = catalog.tables.filter((table) => table.watched);
    patterns.set(catalog, { any: patternOf(watched), each: watched.map((table) => [table, patternOf([table])]) });
  }
  const { any, each } = patterns.get(catalog)!;
  return any.test(text) ? each.flatMap(([table, pattern]) => (pattern.test(text) ? table : [])) : [];
}

function patternOf(tables: readonly Table[]): RegExp {
  const names = tables.map(({ metadata }) => metadata.tableName.replace(/[^\w]/g, "\\$&"));
  return new RegExp(`\\b(${KEYWORDS})\\s+(\\S+\\.)?["\`[]?(${names.join("|")})(?![\\w$])`, "i");
}
