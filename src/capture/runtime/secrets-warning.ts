import type { Catalog } from "../../model/catalog";
import { unusedWarning } from "../../model/global-fields";
import { secretsWarning } from "../../model/secrets";

let isSilenced = false;

/** For the command line, whose standard error scripts read. Its `doctor` reports secrets. */
export function silenceSecretsWarning(): void {
  isSilenced = true;
}

export function warnOfSecrets({ models, unusedExcept }: Catalog, allowed: readonly string[] | undefined): void {
  if (isSilenced) return;
  const warnings = {
    TYPEORM_VERSIONED_SECRETS: secretsWarning(models, allowed),
    TYPEORM_VERSIONED_UNKNOWN_FIELD: unusedWarning(unusedExcept),
  };
  for (const [code, warning] of Object.entries(warnings)) {
    if (warning) process.emitWarning(`${warning.message} ${warning.remedy}`, { code });
  }
}
