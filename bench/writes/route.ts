import type { DataSourceOptions } from "typeorm";
import { startRelay } from "../../test/support/relay";

/** Counting takes time, so times are taken on the direct route, or with a delay of 1 ms for each round trip. */
export type Route = "direct" | "counted" | "delayed";

export interface Way {
  options: DataSourceOptions;
  /** The round trips since the last call. On SQLite they are statements, which only better-sqlite3 reports. */
  takeCount(): number;
  close(): Promise<void>;
}

export async function takeRoute(options: DataSourceOptions, route: Route): Promise<Way> {
  const close = () => Promise.resolve();
  if (route === "direct") return { options, takeCount: () => 0, close };
  if (!("port" in options)) {
    const statements: unknown[] = [];
    const verbose = (sql: unknown) => void statements.push(sql);
    return {
      options: { ...options, verbose } as DataSourceOptions,
      takeCount: () => statements.splice(0).length,
      close,
    };
  }
  const relay = await startRelay(options as { host: string; port: number }, route === "delayed" ? 1 : 0);
  return {
    options: { ...options, ...relay.address },
    takeCount: () => relay.takeRoundTrips().length,
    close: () => relay.close(),
  };
}
