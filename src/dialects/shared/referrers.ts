import { grouped } from "../../base/grouped";
import type { Referrer } from "../../model/table-inspector";

/** One column of a foreign key, as a catalogue lists it. */
export interface ReferringColumn {
  child_schema: string | null;
  child_table: string;
  child_name?: string;
  key_name: string;
  child_column: string;
  parent_column: string;
  on_delete: string | null;
  on_update: string | null;
  is_readable?: boolean;
}

export function referrersOf(rows: readonly ReferringColumn[]): Referrer[] {
  const acting = (rule: string | null): string | undefined => (rule && /^(CASCADE|SET )/.test(rule) ? rule : undefined);
  const keys = grouped(rows, (row) => JSON.stringify([row.child_schema, row.child_table, row.key_name]));
  return [...keys.values()].map((parts) => {
    const [first] = parts;
    return {
      path: first.child_schema === null ? [first.child_table] : [first.child_schema, first.child_table],
      name: first.child_name ?? first.child_table,
      columns: parts.map((part) => part.child_column),
      referenced: parts.map((part) => part.parent_column),
      onDelete: acting(first.on_delete),
      onUpdate: acting(first.on_update),
      isReadable: parts.every((part) => part.is_readable ?? true),
    };
  });
}
