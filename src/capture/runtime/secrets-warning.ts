import type { Model } from "../../model/model";
import { secretsWarning } from "../../model/secrets";

let isSilenced = false;

/** For the command line, whose standard error scripts read. Its `doctor` reports secrets. */
export function silenceSecretsWarning(): void {
  isSilenced = true;
}

export function warnOfSecrets(models: readonly Model[], allowed: readonly string[] | undefined): void {
  const warning = isSilenced ? undefined : secretsWarning(models, allowed);
  if (warning) process.emitWarning(`${warning.message} ${warning.remedy}`, { code: "TYPEORM_VERSIONED_SECRETS" });
}
