import type { StoredValue } from "../../../entities/state";
import { sameValue } from "../../base/same-value";
import { type ColumnMetadata, dataSourceOf } from "../../base/typeorm/metadata";
import { databaseFor } from "../../dialects/dialect-for";
import type { Column } from "../../model/column";
import type { Table } from "../../model/table";

/** `local` is the value as `localize()` gives it. */
export type Convert = (value: StoredValue, local?: StoredValue) => StoredValue;

const EXACT_NUMBER = /^((big|small|medium|tiny)?int(eger|\d)?|unsigned big int|numeric|decimal)$/;

/** Turns the stored values of one column into those of another, which may be in another kind of database. */
export function converter(from: Table, source: Column, to: Table, target: Column): Convert {
  const retype = retyping(from, source, to, target);
  if (source.metadata.transformer === target.metadata.transformer) return retype;
  return (value, local = value) => {
    const decoded = source.decode(local);
    // Two transformers may be alike, and one that hashes must not be applied again.
    try {
      const kept = retype(value, local);
      if (sameValue(target.decode(kept), decoded)) return kept;
    } catch {
      // The target cannot read the source's form, so it gets its own.
    }
    return target.encode(decoded);
  };
}

function retyping(from: Table, source: Column, to: Table, target: Column): Convert {
  const [before, after] = [source, target].map(({ metadata }) => typeOf(metadata));
  const [origin, destination] = [from, to].map(({ metadata }) => databaseFor(dataSourceOf(metadata).options));
  if (before === after && origin === destination) return (value) => value;
  const bothJson = /json/.test(before) && /json/.test(after) && !before.endsWith("[]") && !after.endsWith("[]");
  const [plainSource, plainTarget] = [source, target].map(({ metadata }) => withoutTransformer(metadata));
  return (value, local = value) => {
    if (value === null) return null;
    // As text, long numbers keep their digits, and JSON's null stays apart from SQL's.
    if (bothJson && typeof value !== "object") return target.codec.fromDriver(String(value));
    if (EXACT_NUMBER.test(before) && typeof value === "string") return target.codec.fromDriver(value);
    return target.encode(source.decode(local, plainSource), plainTarget);
  };
}

function typeOf(column: ColumnMetadata): string {
  const { driver } = dataSourceOf(column.entityMetadata);
  const name = String(column.type).startsWith("simple-") ? String(column.type) : driver.normalizeType(column);
  return column.isArray ? `${name}[]` : name;
}

function withoutTransformer(column: ColumnMetadata): ColumnMetadata {
  return Object.create(column, { transformer: { value: undefined } }) as ColumnMetadata;
}
