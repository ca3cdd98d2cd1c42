import { types } from "node:util";
import type { DataSourceOptions, ValueTransformer } from "typeorm";
import type { VersionColumnTypes } from "../../../entities/version-schema";
import { wallClock } from "../shared/value-text";
import { driverSettings, readClock } from "./driver-settings";

// Not the JSON type: MariaDB limits its depth, and drivers differ in whether they parse it.
const json: ValueTransformer = {
  to: (value: unknown) => (value === null || value === undefined ? value : JSON.stringify(value)),
  from: (value: unknown): unknown => (typeof value === "string" ? JSON.parse(value) : value),
};

export function mysqlColumnTypes(options: DataSourceOptions): VersionColumnTypes {
  const settings = driverSettings(options);
  const readAt = settings.datesAsText("datetime") ? undefined : settings.offset;
  // The column holds UTC, while the driver reads and writes it by a clock of its own.
  const utc: ValueTransformer = {
    to(value: unknown) {
      if (!types.isDate(value)) return value;
      // Text, because no Date shows a time that the process's zone skips.
      const clock = wallClock(value, 0);
      return settings.offset === undefined ? clock.replace("T", " ") : readClock(clock, settings.offset);
    },
    from: (value: unknown) => (types.isDate(value) ? readClock(wallClock(value, readAt), 0) : value),
  };
  const exact = { charset: "utf8mb4", collation: "utf8mb4_bin" };
  return {
    id: { type: "bigint" },
    uuid: { type: "char", length: 36, charset: "ascii", collation: "ascii_general_ci" },
    json: { type: "longtext", ...exact, transformer: json },
    text: { type: "mediumtext", ...exact },
    instant: { type: "datetime", precision: 3, transformer: utc },
    exact: (length) => ({ type: "varchar", length, ...exact }),
    partialIndexes: false,
    indexNamesPerTable: true,
  };
}
