import type { Field } from "./field";
import type { Model } from "./model";

/** A name from code as words: `unitPrice` and `unit_price` give `Unit price`. Abbreviations keep their capitals. */
export function inWords(name: string): string {
  const words = name
    .replace(/(?<=[\p{Ll}\d])(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll}{2})/gu, " ")
    .split(/[\s_.:-]+/)
    .filter(Boolean)
    .map((word) => (/^\p{Lu}{2}/u.test(word) && /\p{Ll}/u.test(name) ? word : word.toLowerCase()));
  return words.join(" ").replace(/^\p{Ll}/u, (letter) => letter.toUpperCase()) || name;
}

/** What people call a field. The caption of an embedded stands before the names of its fields. */
export function captionOf({ options: { captions = {} } }: Model, { names }: Field): string {
  const given = (path: string): string | undefined => (Object.hasOwn(captions, path) ? captions[path] : undefined);
  const own = names.map(given).find(Boolean);
  if (own) return own;
  // A join column that is a property too goes by the name of its relation.
  const steps = names.at(-1)!.split(".");
  for (let depth = steps.length - 1; depth > 0; depth--) {
    const outer = given(steps.slice(0, depth).join("."));
    if (outer) return `${outer}: ${inWords(steps.slice(depth).join("."))}`;
  }
  return inWords(steps.join("."));
}
