import { VersioningError, type VersioningErrorCode } from "../../base/errors";

/** Finds what a person means by `name`: an exact match, or else the only one in another letter case. */
export function findByName<T>(
  name: string,
  choices: readonly T[],
  namesOf: (choice: T) => string[],
  { what, missing }: { what: string; missing: VersioningErrorCode },
): T {
  const matching = (fold: (text: string) => string) =>
    choices.filter((choice) => namesOf(choice).some((each) => fold(each) === fold(name)));
  const exact = matching((text) => text);
  const found = exact.length > 0 ? exact : matching((text) => text.toLowerCase());
  if (found.length === 1) return found[0];

  if (found.length === 0) {
    const known = choices.map((choice) => namesOf(choice)[0]).join(", ");
    throw new VersioningError(missing, `"${name}" is no ${what}. ${known ? `Choose from ${known}` : "There is none"}.`);
  }
  const candidates = found.map((choice) => {
    const [first, ...others] = new Set(namesOf(choice));
    return others.length > 0 ? `${first} (${others.join(", ")})` : first;
  });
  const cause = exact.length > 0 ? "it is a name of" : "apart from letter case, it is a name of";
  const remedy = "Give an exact name that only one of them has";
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `"${name}" is ambiguous: ${cause} ${candidates.join(" and ")}. ${remedy}.`,
  );
}
