import { literal } from "./syntax";

/** A setting that decides the text of some types. */
interface OutputSetting {
  name: string;
  types: RegExp;
  /** The value under which states are written. */
  standard: string;
  /** Matches each value that gives the same text. */
  alike: string;
}

const SETTINGS: OutputSetting[] = [
  {
    name: "extra_float_digits",
    types: /^(real|double precision|point|line|lseg|box|path|polygon|circle|cube)(\[])?$/,
    standard: "1",
    alike: "IN ('1', '2', '3')",
  },
  { name: "IntervalStyle", types: /^interval/, standard: "postgres", alike: "= 'postgres'" },
  // Outside arrays and ranges, dates and bytes are stored by functions that read no setting.
  {
    name: "DateStyle",
    types: /^(date|timestamp.*)\[]|^(date|ts|tstz)(multi)?range/,
    standard: "ISO",
    alike: "LIKE 'ISO%'",
  },
  { name: "bytea_output", types: /^bytea\[]/, standard: "hex", alike: "= 'hex'" },
];

const SAVED = literal("versioning.saved_setting");

/**
 * SQL that evaluates `value`, the stored form of a column of `type`, as under default settings. Where the connection
 * has others, the setting is changed and put back within the expression: that takes no round trip, and the rest of the
 * statement, which may be the application's, sees no change. The items of an array are evaluated in order.
 */
export function underStandardOutput(type: string, value: string, resultType: "text" | "jsonb"): string {
  const setting = SETTINGS.find(({ types }) => types.test(type));
  if (!setting) return value;
  const name = literal(setting.name);
  const steps = [
    `set_config(${SAVED}, current_setting(${name}), true)`,
    `set_config(${name}, ${literal(setting.standard)}, true)`,
    `(${value})::text`,
    `set_config(${name}, current_setting(${SAVED}), true)`,
  ];
  return `CASE WHEN current_setting(${name}) ${setting.alike} THEN ${value} ELSE (ARRAY[${steps.join(", ")}])[3]::${resultType} END`;
}
