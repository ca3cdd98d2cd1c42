import { raw, sql } from "../../base/sql/sql";
import type { ColumnMetadata } from "../../base/typeorm/metadata";
import { padDecimal } from "../shared/value-text";
import type { DriverSettings } from "./driver-settings";
import type { Family } from "./family";
import { asText, memberJson } from "./syntax";

const asDouble = (text: string): string => `(${text} * 1E0)`;

/** A double holds them all exactly, while a cast to SIGNED would give a BIGINT, which the driver returns as text. */
export const smallIntegers: Family = { store: (name) => asText(`${name} + 0`), typed: asDouble, fromDriver: Number };

export function bigIntegers(column: ColumnMetadata, { bigNumbers }: DriverSettings): Family {
  const type = column.unsigned ? "UNSIGNED" : "SIGNED";
  return {
    typed: (text) => `CAST(${text} AS ${type})`,
    // Compared with text, a long number would be rounded to a double.
    bind: (value) => sql`CAST(${value} AS ${raw(type)})`,
    toDriver: (value) =>
      bigNumbers === "number" || (bigNumbers !== "text" && Number.isSafeInteger(Number(value))) ? Number(value) : value,
  };
}

export function decimals(column: ColumnMetadata, settings: DriverSettings): Family {
  const type = `DECIMAL(65, ${column.scale ?? 0})`;
  return {
    typed: (text) => `CAST(${text} AS ${type})`,
    toDriver: (value) => (settings.decimalNumbers ? Number(value) : value),
    fromDriver: (value) => padDecimal(String(value), column.scale),
  };
}

export function floats(type: string, { precision, scale }: ColumnMetadata): Family {
  // FLOAT(p) is a double from 25 bits on, but FLOAT(m, d) never is.
  const single = type === "float" && (scale !== undefined || (precision ?? 0) <= 24);
  // The server prints as many places as the scale says, or else six digits of a single.
  const digits = scale === undefined ? { maximumSignificantDigits: 6 } : { maximumFractionDigits: Math.min(scale, 20) };
  const printed = new Intl.NumberFormat("en", { ...digits, useGrouping: false, roundingMode: "halfEven" });
  return {
    // Widened, a single is printed with all its digits. Outside JSON, MySQL rounds a double to 22 characters.
    store: (name) => asText(`JSON_EXTRACT(JSON_ARRAY(${asDouble(name)}), '$[0]')`),
    read: (state, key) => `NULLIF(${memberJson(state, key)}, 'null')`,
    typed(text) {
      if (scale !== undefined) return `ROUND(${asDouble(text)}, ${scale})`;
      return single ? `CAST(${text} AS FLOAT)` : asDouble(text);
    },
    toDriver: (value) => Number(single || scale !== undefined ? printed.format(Number(value)) : value),
    fromDriver: (value) => (single ? Math.fround(Number(value)) : Number(value)),
  };
}
