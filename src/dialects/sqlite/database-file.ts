import { existsSync } from "node:fs";
import { resolve } from "node:path";
import type { DataSourceOptions } from "typeorm";

/** The file that connecting with these options would create, if any. */
export function fileToBeCreated({ type, database }: DataSourceOptions): string | undefined {
  if (!/sqlite/.test(type) || typeof database !== "string" || /^(:memory:$|file:|\w+:\/\/|$)/.test(database))
    return undefined;
  return existsSync(database) ? undefined : resolve(database);
}
