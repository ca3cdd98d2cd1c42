import { FORMAT, MAX_KEY_LENGTH } from "../../../entities/version-schema";
import { VersioningError } from "../../base/errors";
import { driverError } from "../../base/sql/driver-error";
import type { Model } from "../../model/model";
import { stemOf } from "../../model/shape";
import type { Runtime } from "../runtime/runtime";
import { explainSchemaFailure } from "../runtime/schema-failure";
import { outdatedTriggers } from "../runtime/trigger-sets";

/** Turns what the database says when the plugin's SQL refuses a write into advice. Other errors stay as they are. */
export function explainFailure(runtime: Runtime, cause: unknown): unknown {
  const { table, message } = (driverError(cause) ?? {}) as { table?: string; message?: string };
  switch (runtime.dialect.failureOf(cause)) {
    case "outdatedTriggers":
      if (!runtime.triggers.wanted && !runtime.triggers.found) break;
      return outdatedTriggers(
        `The triggers of ${subjectOf(runtime, cause)} are missing, or were made for other columns or options.`,
        cause,
      );
    case "appendOnly":
      return new VersioningError("PROTECTED_VERSION", `${message} Connect as that role.`, { cause });
    case "tableNotLocked":
      return new VersioningError(
        "UNRECORDABLE_WRITE",
        `Cannot record this write under LOCK TABLES: ${message}. Nothing was written. Lock ` +
          `${runtime.stores.map(({ metadata }) => metadata.tableName).join(" and ")} for writing too, or use a ` +
          `transaction and SELECT … FOR UPDATE.`,
        { cause },
      );
    case "numberTaken":
      return new VersioningError(
        "CONFLICT",
        "Another transaction wrote a version of the same record meanwhile. Nothing was written. Try again.",
        { cause },
      );
    case "laterFormat":
      if (table && !runtime.stores.some(({ metadata }) => table.startsWith(metadata.tableName))) break;
      return new VersioningError(
        "FORMAT_TOO_NEW",
        `This history has a later format than ${FORMAT}, which this release reads. Upgrade typeorm-versioned.`,
        { cause },
      );
    case "longKey":
      if (runtime.catalog.models.some(hasColumnOfKeyLength)) break;
      return new VersioningError(
        "LIMIT_EXCEEDED",
        `A key has more than the ${MAX_KEY_LENGTH} characters that history holds. Identify the records of this ` +
          `entity by a shorter unique column with the option "key".`,
        { cause },
      );
  }
  return explainSchemaFailure(runtime, cause);
}

/** The error for a write that triggers recorded before the subscriber knew of them. */
export function metNewTriggers({ runtime }: { runtime: Runtime }, model: Model): VersioningError {
  runtime.schemaChanged();
  return new VersioningError(
    "TRIGGERS_OUTDATED",
    `Triggers were installed on ${model.entityName} while this process was running, so this write would have been ` +
      `recorded twice. Nothing was written. Try again, and set capture: "triggers".`,
  );
}

/** The entity whose trigger or function the error names or, failing that, whose table the statement does. */
function subjectOf({ catalog }: Runtime, cause: unknown): string {
  const { message = "", where = "" } = (driverError(cause) ?? {}) as { message?: string; where?: string };
  const { query = "" } = cause as { query?: string };
  const model =
    catalog.models.find(({ table }) => `${message} ${where}`.includes(stemOf(table))) ??
    catalog.models.find(({ table }) => query.includes(table.sql.text));
  return model?.entityName ?? "a table that this statement writes";
}

function hasColumnOfKeyLength({ table }: Model): boolean {
  return table.columns.some(({ metadata }) => Number(metadata.length) === MAX_KEY_LENGTH);
}
