const COMPLAINTS = [
  /^column "(.+)" of relation ".+" does not exist$/,
  /^column "?(.+?)"? does not exist$/,
  /no such column: "?(.+?)"?(?: - should this be .*)?$/,
  /has no column named (.+)$/,
  /^Unknown column '(.+)' in '/,
];

/** Whether a database's complaint about a missing column is about the one called `name`. */
export function namesColumn(message: string, name: string): boolean {
  const missing = COMPLAINTS.map((pattern) => pattern.exec(message)?.[1]).find(Boolean);
  return missing === name || Boolean(missing?.endsWith(`.${name}`));
}
