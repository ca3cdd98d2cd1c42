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
