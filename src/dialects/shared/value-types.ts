import { sameValue } from "../../base/same-value";
import type { ColumnMetadata } from "../../base/typeorm/metadata";
import type { Present } from "../../model/codec";
import type { ValueType } from "../../model/value-type";
import { padDecimal } from "./value-text";

// The patterns are written in what JavaScript and the databases' regular expressions have in common.
export const INTEGER = String.raw`[+-]?\d{1,99}(?:\.0*)?`;
export const NUMBER = String.raw`[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?`;
export const UUID = "[0-9a-fA-F]{8}(?:-?[0-9a-fA-F]{4}){3}-?[0-9a-fA-F]{12}";
export const TRUE_WORDS = ["true", "t", "yes", "y", "on", "1"];
export const FALSE_WORDS = ["false", "f", "no", "n", "off", "0"];

export function whole(pattern: string): string {
  return `^(?:${pattern})$`;
}

const [IS_INTEGER, IS_NUMBER] = [INTEGER, NUMBER].map((pattern) => new RegExp(whole(pattern)));

export function textOf(value: Present): string {
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

function numberText(value: Present): string {
  return textOf(typeof value === "boolean" ? Number(value) : value);
}

/** A number without an exponent, and without zeros that add nothing. */
function shortest(text: string): string {
  const [, sign, before, after = "", exponent = 0] = /^([+-]?)(\d*)(?:\.(\d*))?(?:e(.+))?$/i.exec(text) as string[];
  const point = before.length + Number(exponent);
  const digits = "0".repeat(Math.max(-point, 0)) + (before + after).padEnd(point, "0");
  const integer = digits.slice(0, Math.max(point, 0)).replace(/^0+/, "") || "0";
  const fraction = digits.slice(Math.max(point, 0)).replace(/0+$/, "");
  const number = fraction ? `${integer}.${fraction}` : integer;
  return sign === "-" && number !== "0" ? `-${number}` : number;
}

/** Any text that has a certain form. */
export function patternType(pattern: string): ValueType {
  const form = new RegExp(whole(pattern), "s");
  return { convert: (value) => (form.test(textOf(value)) ? textOf(value) : undefined) };
}

export function textType(length: string | undefined): ValueType {
  const most = Number(length) || Infinity;
  return {
    convert: textOf,
    limitBrokenBy(value) {
      const text = textOf(value).trimEnd();
      return text.length > most && [...text].length > most ? `holds up to ${most} characters` : undefined;
    },
  };
}

export function uuidType(): ValueType {
  const digits = (value: Present): string => textOf(value).replaceAll("-", "").toLowerCase();
  return { ...patternType(UUID), equal: (first, second) => digits(first) === digits(second) };
}

/** A value that was removed from the list is still read as it always was. It only cannot be written. */
export function enumType({ enum: declared }: ColumnMetadata, isList = false): ValueType {
  const labels = declared?.map(String);
  return {
    convert: textOf,
    limitBrokenBy(value) {
      const items = isList ? textOf(value).split(",").filter(Boolean) : [textOf(value)];
      return !labels || items.every((item) => labels.includes(item)) ? undefined : `holds only ${labels.join(", ")}`;
    },
  };
}

export function integerRange(bits: number, unsigned = false): [least: bigint, greatest: bigint] {
  const size = 2n ** BigInt(bits);
  return unsigned ? [0n, size - 1n] : [-size / 2n, size / 2n - 1n];
}

/** Integers of 64 bits are stored as text, and smaller ones as numbers. */
export function integerType(column: ColumnMetadata, bits: number, unsigned = false): ValueType {
  const [least, greatest] = integerRange(bits, unsigned);
  return {
    convert(value) {
      if (bits < 64 && Number.isInteger(value)) return value;
      if (!IS_INTEGER.test(numberText(value))) return undefined;
      const text = shortest(numberText(value));
      if (bits === 64) return text;
      return Number.isSafeInteger(Number(text)) ? Number(text) : undefined;
    },
    limitBrokenBy(value) {
      const number = BigInt(value as number | string);
      // A property of the type `number` says nothing of its column's size.
      const fits = column.type === Number || (number >= least && number <= greatest);
      return fits ? undefined : `holds ${least} to ${greatest}`;
    },
  };
}

/** `words` are what the type holds besides numbers. */
export function decimalType({ precision, scale }: ColumnMetadata, words: readonly string[] = []): ValueType {
  const isNumber = (value: Present): boolean => !words.includes(value as string);
  return {
    convert(value) {
      const text = numberText(value);
      if (!IS_NUMBER.test(text)) return words.includes(text) ? text : undefined;
      const keepsSpelling = scale === undefined && /^-?(0|[1-9]\d*)(\.\d+)?$/.test(text);
      return keepsSpelling ? text : padDecimal(shortest(text), scale);
    },
    equal: (first, second) =>
      isNumber(first) && isNumber(second) && shortest(textOf(first)) === shortest(textOf(second)),
    limitBrokenBy(value) {
      if (!isNumber(value) || (!precision && scale === undefined)) return undefined;
      const [integer, fraction = ""] = shortest(textOf(value)).replace(/^-?0?/, "").split(".");
      const after = Math.max(scale ?? 0, 0);
      if (fraction.length > after) return `holds ${after} digits after the point`;
      const before = precision ? precision - (scale ?? 0) : Infinity;
      return integer.length > Math.max(before, 0) ? `holds ${before} digits before the point` : undefined;
    },
  };
}

/** `words` are what the type holds besides numbers. */
export function floatType(words: readonly string[] = []): ValueType {
  return {
    convert(value) {
      if (typeof value === "number" || words.includes(value as string)) return value;
      const text = numberText(value);
      const number = Number(text);
      const isExact = IS_NUMBER.test(text) && Number.isFinite(number) && shortest(String(number)) === shortest(text);
      return isExact ? number : undefined;
    },
    // Widening a column to double precision turns 0.1 into 0.10000000149011612.
    equal: (first, second) => Math.fround(first as number) === second || Math.fround(second as number) === first,
  };
}

/** The limit of a float of four bytes, which a value from a wider column may break. */
export function singlePrecisionLimit(value: Present): string | undefined {
  if (typeof value !== "number") return undefined;
  const digits = value.toExponential().replace(/e.*|\D/g, "").length;
  return Number(Math.fround(value).toPrecision(digits)) === value ? undefined : "holds about 7 digits";
}

export function booleanOf(value: Present): boolean | undefined {
  const word = textOf(value).toLowerCase();
  return TRUE_WORDS.includes(word) || (FALSE_WORDS.includes(word) ? false : undefined);
}

/** For a database that keeps a boolean in a column for integers. */
export function numericBooleanType(): ValueType {
  return {
    convert(value) {
      if (typeof value === "number") return value;
      const truth = booleanOf(value);
      return truth === undefined ? undefined : Number(truth);
    },
  };
}

export function jsonType(): ValueType {
  const parsed = (value: Present): unknown => {
    try {
      return JSON.parse(textOf(value));
    } catch {
      return undefined;
    }
  };
  // Parsing rounds these.
  const longNumbers = (value: Present): string => (textOf(value).match(/[\d.]{16,}/g) ?? []).sort().join();
  return {
    // Not parsed here: decoding does that, and shows as stored what it cannot parse.
    convert: textOf,
    equal(first, second) {
      const document = parsed(first);
      return (
        document !== undefined && sameValue(document, parsed(second)) && longNumbers(first) === longNumbers(second)
      );
    },
    limitBrokenBy: (value) => (parsed(value) === undefined ? "holds JSON" : undefined),
  };
}
