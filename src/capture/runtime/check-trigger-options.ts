import { VersioningError } from "../../base/errors";
import { invalidOption } from "../../base/options-check";
import type { Dialect } from "../../model/dialect";
import type { Model } from "../../model/model";
import { hasFloatKey } from "../../model/shape";
import type { VersioningOptions } from "../../model/versioning-options";

/** The options of a model that run JavaScript whenever a version is written. */
export function scriptedOptions({ options, store }: Model): string[] {
  const { when, beforeVersion, onStore, labels, keep, autosave } = options;
  const given = { when, beforeVersion, onStore, labels, autosave, "keep.onWrite": keep && keep.onWrite !== false };
  const names = Object.keys(given).filter((name) => given[name as keyof typeof given]);
  return store.extraColumns.length > 0 ? [...names, "table.columns"] : names;
}

export function triggersNotSupported(): VersioningError {
  return new VersioningError(
    "NOT_SUPPORTED",
    `capture: "triggers" is not supported on MySQL and MariaDB, whose triggers miss the cascades of foreign keys. ` +
      `Use the default, capture: "subscriber".`,
  );
}

export function checkTriggerOptions(dialect: Dialect, models: readonly Model[], options: VersioningOptions): void {
  for (const model of models.filter((each) => each.options.capture === "triggers")) {
    if (!dialect.triggers) throw triggersNotSupported();
    // Autosaves are folded after the triggers have recorded them.
    const names = scriptedOptions(model).filter((name) => name !== "autosave");
    if (names.length > 0) {
      const remedy = names.includes("keep.onWrite") ? "Set keep.onWrite to false and call prune()" : "Remove that";
      throw invalidOption(
        model.entityName,
        `a trigger cannot run the JavaScript behind ${names.map((name) => `"${name}"`).join(", ")}. ` +
          `${remedy}, or give this entity capture: "subscriber"`,
      );
    }
    const obstacle = hasFloatKey(model)
      ? "SQL spells its floating-point key otherwise than JavaScript"
      : dialect.triggers.outOfReach?.(model);
    if (!obstacle) continue;
    throw new VersioningError(
      "NOT_SUPPORTED",
      `Triggers cannot record ${model.entityName}: ${obstacle}. Give this entity capture: "subscriber".`,
    );
  }

  if (options.appendOnly !== undefined && !dialect.triggers?.appendOnly) {
    throw new VersioningError("NOT_SUPPORTED", `"appendOnly" needs PostgreSQL's roles. Remove it for this database.`);
  }
  const folding = options.appendOnly && models.find((model) => model.options.autosave);
  if (folding) {
    throw invalidOption(
      folding.entityName,
      `"autosave" changes committed versions, which "appendOnly" forbids. Remove one`,
    );
  }
}
