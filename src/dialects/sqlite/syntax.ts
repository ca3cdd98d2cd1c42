// Not double quotes: most builds of SQLite read those as a string where there is no such column.
export function quote(identifier: string): string {
  return `\`${identifier.replaceAll("`", "``")}\``;
}

export function literal(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** Joins texts in a balanced tree: an expression may be only 1,000 deep. */
export function concat(texts: readonly string[]): string {
  if (texts.length <= 8) return `(${texts.join(" || ")})`;
  const middle = texts.length >> 1;
  return `(${concat(texts.slice(0, middle))} || ${concat(texts.slice(middle))})`;
}

// Joined as text: json_object() takes few arguments, and rounds reals to 15 digits.
export function state(entries: readonly (readonly [string, string])[]): string {
  const members = entries.flatMap(([key, value], index) => [
    literal(`${index === 0 ? "{" : ","}${JSON.stringify(key)}:`),
    value,
  ]);
  return concat([...members, "'}'"]);
}

/** SQL for the member `key` of a state, as an SQL value, or for its JSON type. */
export function member(state: string, key: string, part: "value" | "type" = "value"): string {
  // A JSON path has no escape that every release of SQLite reads.
  return /["\\]/.test(key)
    ? `(SELECT ${part} FROM json_each(${state}) WHERE key = ${literal(key)})`
    : `${part === "value" ? "json_extract" : "json_type"}(${state}, ${literal(`$."${key}"`)})`;
}

const EVERY_BYTE = `X'${Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)).toString("hex")}'`;

/** `unhex()` of lower-case digits, for releases that lack it: each byte is cut out of a blob that has them all. */
export function unhexByParts(digits: string): string {
  const digit = (place: number): string => `instr('0123456789abcdef', substr(digits, 2 * bytes.key + ${place}, 1))`;
  const zeros = `'[' || rtrim(replace(hex(zeroblob(length(digits) / 2)), '00', '0,'), ',') || ']'`;
  const joined = `group_concat(substr(${EVERY_BYTE}, 16 * ${digit(1)} + ${digit(2)} - 16, 1), '')`;
  // OFFSET keeps the digits from being extracted again for each byte.
  return (
    `CASE WHEN ${digits} IS NOT NULL THEN (SELECT CAST(coalesce(${joined}, '') AS BLOB) ` +
    `FROM (SELECT CAST(${digits} AS BLOB) AS digits LIMIT 1 OFFSET 0), json_each(${zeros}) bytes) END`
  );
}
