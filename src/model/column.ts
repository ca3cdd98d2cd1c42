import type { DataSource } from "typeorm";
import type { StoredValue } from "../../entities/state";
import { sameValue } from "../base/same-value";
import { raw, type Sql } from "../base/sql/sql";
import type { ColumnMetadata } from "../base/typeorm/metadata";
import type { Codec } from "./codec";
import type { Dialect } from "./dialect";

export const NULL = raw("NULL");

/** A column of a table, and the way between its stored values and those that entities hold. */
export class Column {
  readonly name: string;
  readonly sql: Sql;
  readonly codec: Codec;
  /** The database's name for its type, or `"array"`. */
  readonly type: string;
  readonly isInteger: boolean;
  readonly isIncrement: boolean;
  /** The database computes it from other columns, so it is never written. */
  readonly isComputed: boolean;

  constructor(
    private readonly dataSource: DataSource,
    dialect: Dialect,
    readonly metadata: ColumnMetadata,
  ) {
    this.name = metadata.databaseName;
    this.sql = raw(dialect.quote(this.name));
    this.codec = dialect.codec(metadata);
    this.type = metadata.isArray ? "array" : dataSource.driver.normalizeType(metadata);
    this.isInteger = /^(tiny|small|medium|big)?int(eger)?$/.test(this.type);
    this.isIncrement = metadata.isGenerated && metadata.generationStrategy !== "uuid";
    this.isComputed = Boolean(metadata.asExpression);
  }

  bind(value: StoredValue): Sql {
    return value === null ? NULL : this.codec.bind(value);
  }

  /** `as` is another mapping of this column, such as that of a subclass. */
  decode(value: StoredValue, as = this.metadata): unknown {
    return this.dataSource.driver.prepareHydratedValue(value === null ? null : this.codec.toDriver(value), as);
  }

  encode(value: unknown, as = this.metadata): StoredValue {
    const prepared: unknown = this.dataSource.driver.preparePersistentValue(value, as);
    return prepared === null || prepared === undefined ? null : this.codec.fromDriver(prepared);
  }

  /**
   * Whether two stored values differ only because the transformer writes one value differently each time, as sound
   * encryption does. A transformer that merely reads several stored values as one hides no change.
   */
  isRewritten(before: StoredValue, after: StoredValue): boolean {
    if (!this.metadata.transformer || before === null || after === null) return false;
    try {
      const value = this.decode(after);
      return sameValue(this.decode(before), value) && !sameValue(this.encode(value), this.encode(value));
    } catch {
      // Such as a value from before the column was encrypted. Replacing it is a change.
      return false;
    }
  }
}
