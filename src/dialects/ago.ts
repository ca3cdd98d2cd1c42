import { raw, type Sql } from "../base/sql/sql";
import type { Dialect } from "../model/dialect";

/** A thousand years: every database has a date that far back, and no version is older. */
const LONGEST = 31_557_600_000_000;

/** The time so long ago by the database's clock, which stands still for the statement. */
export function ago({ name }: Dialect, milliseconds: number): Sql {
  const whole = Math.ceil(Math.min(milliseconds, LONGEST));
  if (name === "postgres") return raw(`(statement_timestamp() - interval '1 millisecond' * ${whole})`);
  if (name === "sqlite") return raw(`strftime('%Y-%m-%d %H:%M:%f', 'now', '-${(whole / 1000).toFixed(3)} seconds')`);
  return raw(`(UTC_TIMESTAMP(3) - INTERVAL ${whole}000 MICROSECOND)`);
}
