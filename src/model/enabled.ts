import type { VersioningOptions } from "./versioning-options";

/** Whether the options and the environment let a DataSource start with recording on. */
export function isEnabled({ enabled = true }: VersioningOptions): boolean {
  return enabled && !/^(off|false|0)$/i.test(process.env.TYPEORM_VERSIONED ?? "");
}
