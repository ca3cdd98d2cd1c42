import type { DataSource, ObjectLiteral } from "typeorm";
import type { ColumnMetadata } from "./metadata";

/** Values of an entity's row that the database or the driver cannot give in their columns' types. */
export interface Correction {
  /** SQL for a text that is read beside the row of this escaped alias. NULL where there is nothing to correct. */
  select(alias: string): string;
  /** What the raw row and the entity hold in a column for which the driver gave `given`; `undefined` leaves that. */
  valueOf(column: ColumnMetadata, given: unknown, text: string): { raw: unknown; decoded: unknown } | undefined;
}

/** A correction in one query: the name of its text in the result, and the columns that it may correct by theirs. */
export interface PlannedCorrection {
  correction: Correction;
  name: string;
  columns: [name: string, column: ColumnMetadata][];
}

/** Corrects raw rows, and keeps TypeORM from decoding the corrected values as if they had their columns' types. */
export class CorrectedRows {
  /** Stands in for the driver. */
  readonly driver: DataSource["driver"];

  readonly #objects = new WeakMap<object, unknown>();
  /** By column name, since a subclass has metadata of its own for the same column. */
  readonly #primitives = new Map<string, Map<unknown, unknown>>();

  /** In the columns that `isPast` accepts, a value that cannot be decoded is left as it is. */
  constructor(driver: DataSource["driver"], isPast: (column: ColumnMetadata) => boolean) {
    const prepareHydratedValue = (value: unknown, column: ColumnMetadata): unknown => {
      if (typeof value === "object" && value && this.#objects.has(value)) return this.#objects.get(value);
      const known = this.#primitives.size > 0 ? this.#primitives.get(nameOf(column)) : undefined;
      if (known?.has(value)) return known.get(value);
      try {
        return driver.prepareHydratedValue(value, column);
      } catch (error) {
        if (isPast(column)) return value;
        throw error;
      }
    };
    this.driver = Object.create(driver, { prepareHydratedValue: { value: prepareHydratedValue } });
  }

  correct(rows: ObjectLiteral[], planned: readonly PlannedCorrection[]): void {
    for (const row of rows) {
      for (const { correction, name, columns } of planned) {
        const text: string | null = row[name];
        delete row[name];
        for (const [key, column] of text ? columns : []) {
          const value = correction.valueOf(column, row[key], text!);
          if (!value) continue;
          row[key] = value.raw;
          this.#remember(column, value.raw, value.decoded);
        }
      }
    }
  }

  #remember(column: ColumnMetadata, raw: unknown, decoded: unknown): void {
    if (typeof raw === "object" && raw) {
      this.#objects.set(raw, decoded);
      return;
    }
    const known = this.#primitives.get(nameOf(column)) ?? new Map<unknown, unknown>();
    this.#primitives.set(nameOf(column), known.set(raw, decoded));
  }
}

function nameOf({ entityMetadata, databaseName }: ColumnMetadata): string {
  return `${entityMetadata.tablePath}.${databaseName}`;
}
