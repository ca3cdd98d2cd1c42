import type { ColumnMetadata } from "../../base/typeorm/metadata";
import type { Codec, Present } from "../../model/codec";
import type { TypeCast } from "./driver-settings";

/** The protocol's names of column types, where they are not the type's own in capitals. */
const PROTOCOL_TYPES: [RegExp, string][] = [
  [/^tinyint$/, "TINY"],
  [/^smallint$/, "SHORT"],
  [/^mediumint$/, "INT24"],
  [/^int$/, "LONG"],
  [/^bigint$/, "LONGLONG"],
  [/^decimal$/, "NEWDECIMAL"],
  [/^var(char|binary)$/, "VAR_STRING"],
  [/^(char|binary|enum|set|uuid|inet[46])$/, "STRING"],
  [/text$|blob$/, "BLOB"],
];

/** What the application's `typeCast` makes of a stored value, given a field like the one that the driver gives it. */
export function throughTypeCast(
  typeCast: TypeCast,
  type: string,
  column: ColumnMetadata,
  toDriver: Codec["toDriver"],
): Codec["toDriver"] {
  const isBoolean = column.type === "bool" || column.type === "boolean";
  const description = {
    type: PROTOCOL_TYPES.find(([pattern]) => pattern.test(type))?.[1] ?? type.toUpperCase(),
    length: Number(
      (column as { width?: number }).width ??
        (column.length || (isBoolean ? 1 : type === "tinyint" ? 4 : (column.precision ?? 1))),
    ),
    // TypeORM selects each column as alias_name.
    name: `${column.entityMetadata.name}_${column.databaseName}`,
    table: column.entityMetadata.name,
  };
  return (value: Present): unknown => {
    const plain = toDriver(value);
    const bytes = Buffer.isBuffer(plain)
      ? plain
      : Buffer.from(String(typeof plain === "number" && type === "float" ? plain : (value as string)));
    return typeCast({ ...description, string: () => bytes.toString(), buffer: () => bytes }, () => plain);
  };
}
