import { DataSource } from "typeorm";
import { VersioningError } from "../src/base/errors";
import { findRuntime } from "../src/capture/runtime/runtime";
import { changeTriggers, checkTriggers } from "../src/write/migrations/install-triggers";

const LEFT_ALONE = Symbol.for("typeorm-versioned.triggersLeftAlone");

/** For a program that must not change the schema, whatever the application's options say. */
export function leaveTriggersAlone(dataSource: DataSource): void {
  Object.assign(dataSource, { [LEFT_ALONE]: true });
}

/** Serves the option `installTriggers`. A framework may create its tables while it connects, or right afterwards. */
export function installTriggersAtStartUp(): void {
  const prototype = DataSource.prototype as any;
  for (const name of ["initialize", "synchronize", "runMigrations"]) {
    const step = prototype[name];
    prototype[name] = async function (this: DataSource, ...given: unknown[]): Promise<unknown> {
      const result: unknown = await step.apply(this, given);
      try {
        await installIfNeeded(this);
      } catch (error) {
        // As after any other failure of initialize(), which a framework may try again.
        if (name === "initialize") await this.destroy();
        throw error;
      }
      return result;
    };
  }
}

async function installIfNeeded(dataSource: DataSource): Promise<void> {
  const runtime = findRuntime(dataSource);
  if (!runtime?.options.installTriggers || !runtime.enabled || !runtime.dialect.triggers) return;
  const scope = { runtime, manager: dataSource.manager };
  if (LEFT_ALONE in dataSource || (await checkTriggers(scope)).ok) return;
  try {
    await changeTriggers(scope, "install", { unlessCurrent: true });
  } catch (error) {
    // The migrations are still to come. Until then, a write that needs the triggers is refused.
    if (!(error instanceof VersioningError && ["MISSING_TABLE", "SCHEMA_MISMATCH"].includes(error.code))) throw error;
  }
}
