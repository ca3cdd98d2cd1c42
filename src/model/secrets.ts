import { type Field, isNamed } from "./field";
import { isEssential } from "./field-choice";
import { fieldsNamed } from "./global-fields";
import type { Model } from "./model";

// A name is judged by how it ends, so `passwordChangedAt` and `tokenCount` are no secrets. Its words are in lower case.

const FORM = "hash(es)?|hashed|digest|salt|encrypted|enc|ciphertext|plain|plaintext|value|base32|base64";
const SECRET = [
  "pass ?(words?|wd|phrase)|passwordhash|passcode|pwd|secrets?|credentials?|t?otp|jwt|cvv|cvc",
  "(pass|pin|key) (hash|digest)",
  "(?<!(page|next|sync|cursor|continuation|concurrency|design|search|idempotency) )token",
  "(access|refresh|auth|api|session) ?tokens?",
  "(api|private|secret|access|signing|encryption|session|auth) ?keys?",
  "(recovery|backup|reset|verification|t?otp|mfa) codes?",
].join("|");
const SECRET_NAME = new RegExp(`(^| )(${SECRET})( (${FORM}))*$`);
const FLAG_NAME = /^(is|has|needs|requires?|must|use|show) /;
const HOLDS_NO_SECRET = /bool|bit|int|num|dec|float|double|real|money|date|time|enum/i;

/** What to tell the user of the stored fields that look like secrets. */
export interface SecretsWarning {
  message: string;
  remedy: string;
}

/** `undefined` if each such field is masked, asked for by name, or among `allowed`. */
export function secretsWarning(models: readonly Model[], allowed: readonly string[] = []): SecretsWarning | undefined {
  const found = models.flatMap((model) => storedSecrets(model, allowed).map((field) => ({ model, field })));
  if (found.length === 0) return undefined;
  const nameOf = ({ model, field }: (typeof found)[number]): string =>
    `${(field.entity ?? model.metadata).name}.${field.columns[0].metadata.propertyPath}`;
  const list = (names: string[]): string => `[${[...new Set(names)].map((name) => JSON.stringify(name)).join(", ")}]`;
  // A key cannot be ignored.
  const keys = found.filter(({ model, field }) => isEssential(model.table, model.key, field));
  const others = found.filter((each) => !keys.includes(each));
  const keepingOut = [
    others.length > 0 ? `except: ${list(others.map(nameOf))}` : [],
    keys.length > 0 ? `exclude: ${list(keys.map(({ model }) => model.entityName))}` : [],
  ].flat();
  return {
    message:
      `History stores fields that look like secrets: ${found.map(nameOf).join(", ")}. Whoever reads history sees ` +
      `their old values, and revert() makes those valid again.`,
    remedy:
      `To keep them out, give withVersioning() { ${keepingOut.join(", ")} }. ` +
      `To store them, give it { allowSecrets: ${list(found.map(nameOf))} }.`,
  };
}

function storedSecrets({ metadata, fields, options }: Model, allowed: readonly string[]): Field[] {
  const { only = [], include = [], onStore = {} } = options;
  const accepted = fieldsNamed(allowed, { root: metadata, fields });
  // The fields of a further entity on the same table are in `include` without anyone having named them.
  const isMeant = (field: Field): boolean =>
    [...only, ...(field.entity ? [] : include), ...Object.keys(onStore)].some((path) => isNamed(field, path));
  return fields.filter((field) => looksSecret(field) && !accepted.includes(field) && !isMeant(field));
}

function looksSecret({ path, kind, columns }: Field): boolean {
  if (kind === "reference" || kind === "links") return false;
  const { type } = columns[0].metadata;
  if (HOLDS_NO_SECRET.test(typeof type === "function" ? type.name : type)) return false;
  return [path, columns[0].name].some(isSecretName) && !FLAG_NAME.test(wordsOf(path));
}

function isSecretName(name: string): boolean {
  return SECRET_NAME.test(wordsOf(name)) && !FLAG_NAME.test(wordsOf(name));
}

/** Without a number at the end, as in `apiKey2`. */
function wordsOf(name: string): string {
  return name
    .replace(/\d+$/, (digits) => (/base\d+$/i.test(name) ? digits : ""))
    .replace(/([a-z\d])([A-Z])|([A-Z])([A-Z][a-z])/g, "$1$3 $2$4")
    .replace(/[^A-Za-z\d]+/g, " ")
    .trim()
    .toLowerCase();
}
