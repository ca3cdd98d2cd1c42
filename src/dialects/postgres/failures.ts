import { MAX_KEY_LENGTH } from "../../../entities/version-schema";
import { driverError } from "../../base/sql/driver-error";
import type { Failure } from "../../model/dialect";
import { APPEND_ONLY } from "./triggers/append-only";
import { OUTDATED } from "./triggers/entry";

const BY_CODE: Record<string, Failure | undefined> = {
  "42P01": "missingTable",
  "42703": "missingColumn",
  "40P01": "deadlock",
  "23505": "unique",
  "23503": "foreignKey",
  "23001": "foreignKey",
  "23502": "notNull",
  "23514": "invalidValue",
  "2D000": "insideTransaction",
  [OUTDATED]: "outdatedTriggers",
  [APPEND_ONLY]: "appendOnly",
};

export function failureOf(error: unknown): Failure | undefined {
  const details: Record<string, string | undefined> = driverError(error) ?? {};
  const { code = "", message = "", where = "", column } = details;
  const inTrigger = /versioning_\w+_(rows|links)\(\)/.test(where);
  const recording = inTrigger || ((error as { query?: string } | null)?.query?.includes("versioning_made") ?? false);
  if (code === "42883" && /versioning_\w+_(enter|check)/.test(message)) return "outdatedTriggers";
  if (code === "42501" && details.routine === "ExecWithCheckOptions") return "rowSecurity";
  if (code === "42703" && inTrigger) return "outdatedTriggers";
  if (code === "23502" && recording && column === "format" && details.detail?.includes("null")) return "laterFormat";
  if (code === "22001" && recording && message.includes(`(${MAX_KEY_LENGTH})`)) return "longKey";
  // Class 22 is that of data exceptions.
  return BY_CODE[code] ?? (code.startsWith("22") ? "invalidValue" : undefined);
}
