export function quote(identifier: string): string {
  return `\`${identifier.replaceAll("`", "``")}\``;
}

/** A string constant that no SQL mode and no search for placeholders can misread. */
export function literal(text: string): string {
  return /^[\w {}",$.]*:?$/.test(text) ? `'${text}'` : `_utf8mb4 X'${Buffer.from(text).toString("hex")}'`;
}

export function asText(value: string): string {
  return `CAST(${value} AS CHAR CHARACTER SET utf8mb4)`;
}

// Joined as text: what JSON_OBJECT() makes of a value differs between MySQL and MariaDB.
export function state(entries: readonly (readonly [string, string])[]): string {
  const members = entries.map(
    ([key, value], index) => `${literal(`${index === 0 ? "{" : ","}${JSON.stringify(key)}:`)}, ${value}`,
  );
  return `CONCAT(${members.join(", ")}, '}')`;
}

export const path = (key: string): string => literal(`$.${JSON.stringify(key)}`);

/** SQL for the member `key` of a state, as text. */
export function member(state: string, key: string): string {
  const json = `JSON_EXTRACT(${state}, ${path(key)})`;
  return `IF(JSON_TYPE(${json}) = 'NULL', NULL, JSON_UNQUOTE(${json}))`;
}

/** SQL for a member as JSON text. MySQL's parser gets the last digit of some doubles wrong, so those are cut out. */
export function memberJson(state: string, key: string): string {
  const json = `JSON_EXTRACT(${state}, ${path(key)})`;
  const rest = `SUBSTRING_INDEX(${state}, ${literal(`${JSON.stringify(key)}:`)}, -1)`;
  const digits = `SUBSTRING_INDEX(SUBSTRING_INDEX(${rest}, ',', 1), '}', 1)`;
  return `IF(JSON_TYPE(${json}) = 'DOUBLE', ${asText(digits)}, ${asText(json)})`;
}
