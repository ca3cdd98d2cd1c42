import type { DataSource } from "typeorm";

type Obtain = () => Promise<unknown>;

const ADAPTED = Symbol("adapted");

/** Calls `adapt` once for each connection that TypeORM takes from the driver's pools, before its first use. */
export function adaptConnections<Connection extends object>(
  { driver }: DataSource,
  adapt: (connection: Connection) => void,
): void {
  // A DataSource that is initialized again keeps its driver.
  if (ADAPTED in driver) return;
  Object.assign(driver, { [ADAPTED]: true });
  const adapted = new WeakSet<object>();
  for (const method of ["obtainMasterConnection", "obtainSlaveConnection"] as const) {
    const obtain: Obtain = driver[method].bind(driver);
    driver[method] = async (): Promise<unknown> => {
      const obtained = await obtain();
      // With pg, it comes with the function that releases it.
      const connection = (Array.isArray(obtained) ? obtained[0] : obtained) as Connection;
      if (!adapted.has(connection)) adapt(connection);
      adapted.add(connection);
      return obtained;
    };
  }
}
