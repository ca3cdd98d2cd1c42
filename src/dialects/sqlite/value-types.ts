import type { Present } from "../../model/codec";
import type { Column } from "../../model/column";
import type { ValueType } from "../../model/value-type";
import { enumType, FALSE_WORDS, jsonType, numericBooleanType, textOf, TRUE_WORDS } from "../shared/value-types";
import { affinityOf } from "./codec";
import { literal, member } from "./syntax";

/** A column of SQLite holds a value of any kind. So a value fits unless TypeORM would read it as another. */
export function sqliteValueType({ name, metadata, codec }: Column, type: string): ValueType {
  const valueIn = (state: string): string => member(state, name);
  const typeIn = (state: string): string => member(state, name, "type");
  // The state is guarded and not the result, since only an outermost cast gives the column's affinity.
  const guarded = (valueType: ValueType, misfit: (state: string) => string): ValueType => ({
    ...valueType,
    misfit,
    extract: (state) => codec.extract(`iif(${misfit(state)}, NULL, ${state})`),
  });

  if (type === "boolean") {
    const among = (state: string, words: string[]): string =>
      `lower(${valueIn(state)}) IN (${words.map(literal).join(", ")})`;
    const misfit = (state: string): string =>
      `(${typeIn(state)} IN ('text', 'object') AND NOT ${among(state, [...TRUE_WORDS, ...FALSE_WORDS])})`;
    return {
      ...numericBooleanType(),
      misfit,
      extract: (state) =>
        `CAST(CASE WHEN ${misfit(state)} THEN NULL WHEN ${among(state, TRUE_WORDS)} THEN 1 ELSE ${valueIn(state)} END AS NUMERIC)`,
    };
  }
  if (type === "datetime") {
    const isTime = (value: Present): boolean =>
      typeof value === "number" || (/^[+-]?\d{4,6}-\d\d-\d\d/.test(textOf(value)) && !isNaN(Date.parse(textOf(value))));
    return guarded(
      { convert: (value) => (isTime(value) ? value : undefined) },
      (state) => `(${typeIn(state)} IN ('text', 'object') AND julianday(${valueIn(state)}) IS NULL)`,
    );
  }
  if (/json/.test(String(metadata.type))) {
    // The column turns the text of a number into that number, and a number is written back as it was.
    const convert = (value: Present): Present =>
      type === "json" ? (codec.fromDriver(textOf(value)) ?? value) : textOf(value);
    return guarded(
      { ...jsonType(), convert },
      (state) => `(${typeIn(state)} = 'text' AND NOT json_valid(${valueIn(state)}))`,
    );
  }
  if (metadata.type === "simple-enum") return enumType(metadata, metadata.isArray);

  const affinity = affinityOf(type);
  if (affinity === "BLOB") return { convert: (value) => value };
  // As the column's affinity would. A tagged value is a blob, or a number that JSON cannot hold.
  const convert = (value: Present): Present | undefined => {
    const isKept = typeof value === "object" || (typeof value === "number" && affinity !== "TEXT");
    const converted = isKept ? value : (codec.fromDriver(value) ?? value);
    // TypeORM cuts off the fraction.
    return metadata.type === Number && typeof converted === "number" && converted % 1 !== 0 ? undefined : converted;
  };
  if (affinity === "TEXT") {
    // A column that is given this affinity spells the number 5 as "5.0" if it was a real.
    const equal = (first: Present, second: Present): boolean =>
      `${textOf(first)}.0` === second || `${textOf(second)}.0` === first;
    return guarded({ convert, equal }, (state) => `${typeIn(state)} = 'object'`);
  }
  if (/date|time/.test(type)) return { convert };
  // A comparison with a number makes a number of text only if all of it is one, while a cast makes 0 of "abc".
  return guarded({ convert }, (state) => {
    const value = valueIn(state);
    const fraction = metadata.type === Number ? `CAST(${value} AS NUMERIC) <> round(${value})` : "FALSE";
    return (
      `CASE ${typeIn(state)} WHEN 'integer' THEN FALSE WHEN 'real' THEN ${fraction} ` +
      `WHEN 'text' THEN CAST(${value} AS NUMERIC) <> ${value} WHEN 'object' THEN ${value} NOT LIKE '{"real":%' END`
    );
  });
}
