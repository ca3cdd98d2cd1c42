import { BYTES, cases, COMMON_CASES, DAYS, DOUBLES, INSTANTS, JSONS, literals, TEXTS } from "./column-cases";

const INTEGERS = [0, -1, Number.MAX_SAFE_INTEGER, "9007199254740993", ...literals("-9223372036854775807 - 1")];

export const SQLITE_CASES = [
  ...COMMON_CASES,
  ...cases("int, integer, tinyint, smallint, mediumint, bigint, unsigned big int, int2, int8", INTEGERS),
  ...cases("character, varchar, varying character, nchar, native character, nvarchar, text, clob", TEXTS),
  ...cases("varchar", ["a", "B"], { collation: "NOCASE" }),
  ...cases("real, double, double precision, float", [...DOUBLES, ...literals("9e999", "-9e999")]),
  ...cases("numeric, decimal", [...DOUBLES, "1.50", "9007199254740993"]),
  ...cases("blob", BYTES),
  ...cases("boolean", [true, false]),
  ...cases("date", DAYS),
  ...cases("time", ["23:59:59", "00:00:00"]),
  ...cases("datetime", [...INSTANTS, ...literals("'2024-01-01T00:00:00.000001+05:30'", "1700000000000")]),
  ...cases("jsonb", [...JSONS, ...literals("jsonb('null')", "jsonb('[12345678901234567890.10]')")]),
  ...cases("json", [...JSONS, ...literals("'null'", `'{"a": 1,  "b": 12345678901234567890.10}'`)]),
  ...cases("uuid", ["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"]),
  // Any column takes a value of any kind.
  ...cases(
    "integer, real, text, blob",
    literals(
      "'text'",
      "x'ff00'",
      "1.5",
      "7",
      "9007199254740993",
      "9e999",
      `'{"blob":"00"}'`,
      "'9007199254740993'",
      "2.0",
      "'99999999999999999999'",
      "'a' || char(0) || 'b'",
    ),
    { comment: "mixed" },
  ),
];
