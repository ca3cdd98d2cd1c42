import type { DataSource } from "typeorm";
import type { Dialect } from "../../model/dialect";
import { sqliteDialect } from "./dialect";
import { PROBE, sqliteTransactions } from "./transactions";

interface Database {
  exec(text: string): unknown;
}

interface Driver {
  databaseConnection: Database;
  autoSave: () => Promise<void>;
}

/** SQLite through sql.js, whose database reports no status, and is replaced by `loadDatabase()`. */
export function sqljsDialect(dataSource: DataSource): Dialect {
  const driver = dataSource.driver as unknown as Driver;
  const { autoSave } = Object.getPrototypeOf(driver) as Driver;
  // Saving closes and reopens the database. TypeORM knows only of its own transactions, and would roll back the plugin's.
  driver.autoSave = async () => {
    if ("autoSave" in dataSource.options && !isInTransaction(driver)) await autoSave.call(driver);
  };
  const current = {
    get inTransaction(): boolean {
      return isInTransaction(driver);
    },
  };
  const transactions = { ...sqliteTransactions, watch: () => sqliteTransactions.watch(current) };
  return { ...sqliteDialect(dataSource), transactions };
}

function isInTransaction({ databaseConnection }: Driver): boolean {
  try {
    databaseConnection.exec(PROBE);
    return false;
  } catch (error) {
    // That the database is closed is for TypeORM to say.
    return String(error).includes("inside a transaction");
  }
}
