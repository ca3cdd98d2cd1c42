export const NOW = "strftime('%Y-%m-%d %H:%M:%f', 'now')";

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
  // "1f" becomes "1,15,", for a JSON array.
  const numbers = [..."0123456789abcdef"].reduce(
    (text, digit, value) => `replace(${text}, '${digit}', '${value},')`,
    digits,
  );
  const bytes = `SELECT sum(value * iif(key % 2, 1, 16)) AS byte FROM json_each('[' || rtrim(${numbers}, ',') || ']') GROUP BY key / 2 ORDER BY key / 2`;
  const joined = `coalesce(group_concat(substr(${EVERY_BYTE}, byte + 1, 1), ''), '')`;
  return `CASE WHEN ${digits} IS NOT NULL THEN (SELECT CAST(${joined} AS BLOB) FROM (${bytes})) END`;
}
