import { VersioningError } from "../../base/errors";
import type { Catalog } from "../../model/catalog";
import type { Field } from "../../model/field";
import type { Table } from "../../model/table";
import type { GraphRow } from "../rows/row-graph";
import type { Destination } from "./destination";
import { tableOfEntity } from "./named-record";
import { TableMatch } from "./table-match";

/** Finds, in another DataSource, the tables of the same entities: by class, or else by entity or table name. */
export class Across {
  readonly #matches = new Map<Table, TableMatch>();

  constructor(
    private readonly from: Catalog,
    private readonly to: Destination,
    private readonly action: string,
  ) {}

  match(table: Table): TableMatch {
    if (!this.#matches.has(table)) {
      const { dataSource, catalog } = this.to;
      const { target, name, tableName } = table.metadata;
      const entity = [target, name, tableName].find((each) => dataSource.hasMetadata(each));
      if (entity === undefined) throw this.#mismatch(`has no entity ${name}. Add it to its "entities"`);
      const into = tableOfEntity(catalog, dataSource.getMetadata(entity));
      this.#matches.set(table, TableMatch.of(table, this.from.fieldsOf(table), into, catalog));
    }
    return this.#matches.get(table)!;
  }

  /** `exempt` are the fields that the copy leaves out, so the other table need not have them. */
  counterpart({ table, link }: GraphRow, exempt: readonly Field[]): TableMatch | undefined {
    if (link) return this.match(link.owner.parent).junction(link);
    const match = this.match(table);
    const lacking = match.lacking(this.from.fieldsOf(table)).filter((field) => !exempt.includes(field));
    if (lacking.length === 0) return match;
    const names = lacking.map(({ path }) => `${table.entityName}.${path}`).join(", ");
    throw this.#mismatch(`has no place for ${names}. Add it there, or list it in "except"`);
  }

  #mismatch(problem: string): VersioningError {
    return new VersioningError("SCHEMA_MISMATCH", `Cannot ${this.action}: the other DataSource ${problem}.`);
  }
}
