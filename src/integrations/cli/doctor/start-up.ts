import { DataSource } from "typeorm";
import { leaveSchemaAlone, missingDatabase, readDataSource } from "../open-data-source";

/** Connecting may create PostgreSQL's extensions, switch an SQLite file's journal, or have sql.js save. */
const UNTOUCHED = { installExtensions: false, enableWAL: false, autoSave: false };

/** Loads a DataSource and connects it without changing its database, also where the file calls `initialize()` itself. */
export async function startUntouched(file: string, onLoad: (dataSource: DataSource) => void): Promise<DataSource> {
  const started = new Map<DataSource, Promise<DataSource>>();
  const { prototype } = DataSource;
  const initialize = Reflect.get(prototype, "initialize");
  const start = (dataSource: DataSource, connect: typeof initialize): Promise<DataSource> => {
    leaveSchemaAlone(dataSource);
    dataSource.setOptions(UNTOUCHED);
    const missing = missingDatabase(dataSource);
    const starting = missing ? Promise.reject(missing) : connect.call(dataSource);
    started.set(dataSource, starting);
    return starting;
  };
  // A file that does not await its own call must not end the process when that fails.
  const ignore = (): void => undefined;
  process.on("unhandledRejection", ignore);
  // It is not taken off again, since withVersioning() may wrap it in turn.
  let isLoading = true;
  prototype.initialize = function (this: DataSource) {
    return isLoading ? start(this, initialize) : initialize.call(this);
  };
  try {
    const dataSource = await readDataSource(file);
    onLoad(dataSource);
    if (started.has(dataSource)) return await started.get(dataSource)!;
    return dataSource.isInitialized ? dataSource : await start(dataSource, Reflect.get(dataSource, "initialize"));
  } finally {
    isLoading = false;
    await new Promise(setImmediate);
    process.off("unhandledRejection", ignore);
  }
}
