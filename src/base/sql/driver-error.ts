/** The driver's own error inside TypeORM's `QueryFailedError`; `undefined` for an error that is not the database's. */
export function driverError(error: unknown): { code?: string; message?: string } | undefined {
  return (error as { driverError?: { code?: string; message?: string } } | null | undefined)?.driverError;
}
