import type { DataSource } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { isOwnRead } from "../../base/sql/connection";
import { isWholeRead } from "../../base/typeorm/whole-reads";
import { adaptConnections } from "../shared/driver-connections";
import { bodyOf, doubtfulAnswers } from "./compound";
import type { Done, Field, Query } from "./driver-query";
import { driverSettings } from "./driver-settings";
import { forgetSafeUpdates } from "./safe-updates";
import { SelectLimit } from "./select-limit";

/** A character that a narrow character set does not have arrives as `?`, and the drivers misread some others. */
const MAYBE_LOST = /[?\x80-\uffff]/;

/** Other than for one statement. */
const SETS_SAFE_UPDATES = /sql_safe_updates(?! = 0 FOR )/i;

/** The drivers of DataSources that were seen to load versions through a character set other than utf8mb4. */
const narrowDrivers = new WeakSet<object>();

/** Keeps the application's `typeCast`, number options, character set and row limit away from the plugin's own reads. */
export function protectOwnReads(dataSource: DataSource): void {
  const options = {
    supportBigNumbers: true,
    bigNumberStrings: true,
    ...(driverSettings(dataSource.options).typeCast && { typeCast: (_field: unknown, next: () => unknown) => next() }),
  };
  adaptConnections<{ query: Query }>(dataSource, (connection) => {
    const query = connection.query.bind(connection);
    const limit = new SelectLimit(query);
    connection.query = (...given) => {
      const [statement, values, done] = given;
      const text = typeof statement === "string" ? statement : statement.sql;
      if (SETS_SAFE_UPDATES.test(text) && !isOwnRead(values)) forgetSafeUpdates(connection);
      if (/sql_select_limit/i.test(text) && !isOwnRead(values)) limit.forget();
      if (!done) return query(...given);
      if (isOwnRead(values)) {
        const own = { ...(typeof statement === "object" && statement), sql: text, ...options };
        const read = bodyOf(text) === undefined ? readExactly : readCompound;
        return limit.lifted((then) => read(query, own, values, then), done);
      }
      const read = (then: Done): unknown =>
        query(statement, values, (error, rows, fields) => {
          if (fields?.some((field) => field?.orgName === "entity_id" && isNarrow(field)))
            narrowDrivers.add(dataSource.driver);
          then(error, rows, fields);
        });
      return isWholeRead(values) ? limit.lifted(read, done) : read(done);
    };
  });
}

/** Whether the connection's character set may have changed a text of a version that TypeORM loaded. */
export function mayHaveLostText({ driver }: DataSource, version: EntityVersion): boolean {
  const { entityId, actorId, label, comment, metadata, previous, state } = version;
  return (
    narrowDrivers.has(driver) &&
    MAYBE_LOST.test(JSON.stringify([entityId, actorId, label, comment, metadata, previous, state]))
  );
}

/** A result says in which character set it came. If that may have lost something, it is read again in utf8mb4. */
function readExactly(query: Query, statement: { sql: string }, values: unknown, done: Done): unknown {
  return query(statement, values, (error, rows = [], fields = []) => {
    if (error || !isDoubtful(rows, fields)) return done(error, rows, fields);
    query("SET @versioning_results = @@character_set_results, character_set_results = utf8mb4", [], (failure) => {
      if (failure) return done(failure);
      query(statement, values, (second, ...result) => {
        query("SET character_set_results = @versioning_results", [], (third) => done(second ?? third, ...result));
      });
    });
  });
}

/** A compound statement may have written, so it is left to its sender to repeat the reads. */
function readCompound(query: Query, statement: { sql: string }, values: unknown, done: Done): unknown {
  return query(statement, values, (error, answer = [], described = []) => {
    const results = answer as unknown as Record<string, unknown>[][];
    const fields = described as unknown as (Field[] | undefined)[];
    if (!error && results.some((rows, index) => isDoubtful(rows, fields[index]))) doubtfulAnswers.add(answer);
    done(error, answer, described);
  });
}

function isDoubtful(rows: Record<string, unknown>[], fields: Field[] = []): boolean {
  return fields.filter(isNarrow).some(({ name }) => rows.some((row) => MAYBE_LOST.test((row[name] as string) ?? "")));
}

/** Whether a column came in neither binary nor one of the common collations of utf8mb4. */
function isNarrow({ characterSet, charsetNr }: Field): boolean {
  const id = characterSet ?? charsetNr ?? 0;
  const isUtf8mb4 = id === 45 || id === 46 || (id >= 224 && id <= 323) || (id >= 2304 && id < 2560);
  // 248 to 250 are those of gb18030, which has every character too.
  return id !== 63 && !isUtf8mb4;
}
