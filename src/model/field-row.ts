import type { ObjectLiteral } from "typeorm";
import type { State } from "../../entities/state";
import { VersioningError } from "../base/errors";
import { toRow } from "./dehydrate";
import type { Field } from "./field";
import type { Table } from "./table";

/** The stored form of one field's value. A relation is given as entities or as keys. */
export function fieldRow(table: Table, field: Field, value: unknown): State {
  const entity = field.path.split(".").reduceRight((inner, property) => ({ [property]: inner }), value);
  try {
    return toRow(table, [field], entity as ObjectLiteral);
  } catch (cause) {
    if (cause instanceof VersioningError) throw cause;
    const message = `${table.entityName}.${field.path} cannot hold this value (${String(cause)}). Give one of its type.`;
    throw new VersioningError("INVALID_ARGUMENT", message, { cause });
  }
}
