import type { DataSource } from "typeorm";
import { CommandUtils } from "typeorm/commands/CommandUtils";

/** Finds the DataSource that a file exports, with the code of TypeORM's own command line. */
export function loadDataSource(file: string): Promise<DataSource> {
  return CommandUtils.loadDataSource(file);
}
