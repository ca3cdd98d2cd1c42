import type { DataSource } from "typeorm";
import type { StoredValue } from "../../entities/state";
import { withinStack } from "../base/nesting";
import { sameValue } from "../base/same-value";
import { raw, type Sql } from "../base/sql/sql";
import type { ColumnMetadata } from "../base/typeorm/metadata";
import { visibleCopy } from "../base/visible-copy";
import type { Codec } from "./codec";
import type { Dialect } from "./dialect";
import type { ValueType } from "./value-type";

export const NULL = raw("NULL");

/** A column of a table, and the way between its stored values and those that entities hold. */
export class Column {
  readonly name: string;
  readonly sql: Sql;
  readonly codec: Codec;
  readonly valueType: ValueType;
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
    this.valueType = dialect.states.valueType(this, dataSource.driver.normalizeType(metadata));
  }

  bind(value: StoredValue): Sql {
    return value === null ? NULL : this.codec.bind(value);
  }

  /** `as` is another mapping of this column, such as that of a subclass. */
  decode(value: StoredValue, as = this.metadata): unknown {
    return this.dataSource.driver.prepareHydratedValue(value === null ? null : this.codec.toDriver(value), as);
  }

  encode(value: unknown, as = this.metadata): StoredValue {
    const prepared = withinStack(`write ${this.name}`, (): unknown =>
      this.dataSource.driver.preparePersistentValue(value, as),
    );
    return prepared === null || prepared === undefined ? null : this.codec.fromDriver(prepared);
  }

  /** A stored value of any age as this column would store it today; `undefined` if it is not of today's type. */
  fit(value: StoredValue): StoredValue | undefined {
    return value === null ? null : this.valueType.convert(value);
  }

  /** Decodes a stored value of any age. One that today's type or transformer cannot read is given as it is stored. */
  read(value: StoredValue, as = this.metadata): unknown {
    const fitted = this.fit(value);
    try {
      return fitted === undefined ? value : this.decode(fitted, as);
    } catch {
      return value;
    }
  }

  /** SQL for this column's value in the state `reference`, which may be of any age. NULL where it does not fit. */
  extract(reference: string): string {
    return this.valueType.extract?.(reference) ?? this.codec.extract(reference);
  }

  /** Whether two stored values of any age stand for the same. */
  same(first: StoredValue, second: StoredValue): boolean {
    if (sameValue(first, second)) return true;
    const [left, right] = [this.fit(first) ?? null, this.fit(second) ?? null];
    if (left === null || right === null) return false;
    return sameValue(left, right) || Boolean(this.valueType.equal?.(left, right)) || this.isRewritten(left, right);
  }

  /** Why a stored value cannot be written today, in words that follow "the column". */
  problemWith(value: StoredValue): string | undefined {
    const fitted = this.fit(value);
    if (fitted === null) return undefined;
    if (fitted === undefined) {
      return `is of the type ${this.dataSource.driver.normalizeType(this.metadata)}${this.metadata.isArray ? "[]" : ""}`;
    }
    return this.transformerProblem(fitted) ?? this.valueType.limitBrokenBy?.(fitted);
  }

  /** The part of `problemWith` that the database would not notice. */
  transformerProblem(value: StoredValue): string | undefined {
    try {
      if (value !== null && this.metadata.transformer && !this.codec.localize) this.decode(this.fit(value) ?? value);
      return undefined;
    } catch (error) {
      return `has a transformer that cannot read it (${String(error)})`;
    }
  }

  /** The declared limit, if any, that a stored value of today's type breaks. */
  brokenLimit(value: StoredValue): string | undefined {
    const fitted = this.fit(value) ?? null;
    return fitted === null ? undefined : this.valueType.limitBrokenBy?.(fitted);
  }

  /** Whether two of an entity's values would be stored as the same. */
  storesAlike(first: unknown, second: unknown): boolean {
    try {
      return this.same(this.encode(first), this.encode(second));
    } catch {
      // Such as an old value that is shown as stored, which the transformer does not take.
      return sameValue(first, second);
    }
  }

  /**
   * Whether two stored values differ only because the transformer writes one value differently each time, as sound
   * encryption does. A transformer that merely reads several stored values as one hides no change.
   */
  isRewritten(before: StoredValue, after: StoredValue): boolean {
    if (!this.metadata.transformer || before === null || after === null) return false;
    try {
      const value = this.decode(after);
      if (!sameValue(this.decode(before), value)) return false;
      // Objects that look alike are equal only if the transformer needs no more of them than can be seen.
      const visible = visibleCopy(value);
      return !sameValue(this.encode(visible), this.encode(visible));
    } catch {
      // Such as a value from before the column was encrypted, or one with private state. Replacing it is a change.
      return false;
    }
  }
}
