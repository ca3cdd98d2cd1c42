import type { DataSource, DataSourceOptions } from "typeorm";

/** The options of mysql2 that decide what a value becomes in JavaScript. */
export interface DriverSettings {
  /** Minutes ahead of UTC of the clock by which it reads and writes dates; `undefined` for the process's. */
  offset: number | undefined;
  datesAsText(type: string): boolean;
  bigNumbers: "text" | "textIfUnsafe" | "number";
  decimalNumbers: boolean;
  jsonStrings: boolean;
}

interface Given {
  timezone?: string;
  dateStrings?: boolean | string[];
  supportBigNumbers?: boolean;
  bigNumberStrings?: boolean;
  decimalNumbers?: boolean;
  jsonStrings?: boolean;
}

export function driverSettings(options: DataSourceOptions): DriverSettings {
  const { timezone, dateStrings, supportBigNumbers, bigNumberStrings } = options as Given;
  const given: Given = { timezone, dateStrings, supportBigNumbers, bigNumberStrings, ...(options.extra as Given) };
  const fixed = /^([ +-])(\d\d):(\d\d)$/.exec(given.timezone === "Z" ? "+00:00" : (given.timezone ?? ""));
  return {
    offset: fixed ? (fixed[1] === "-" ? -1 : 1) * (Number(fixed[2]) * 60 + Number(fixed[3])) : undefined,
    datesAsText: (type) =>
      Array.isArray(given.dateStrings) ? given.dateStrings.includes(type.toUpperCase()) : Boolean(given.dateStrings),
    bigNumbers:
      given.supportBigNumbers === false ? "number" : given.bigNumberStrings === false ? "textIfUnsafe" : "text",
    decimalNumbers: Boolean(given.decimalNumbers),
    jsonStrings: Boolean(given.jsonStrings),
  };
}

interface Driver {
  version?: string;
  pool?: { _allConnections?: { peek(): object | undefined } };
}

/** MariaDB sends JSON as text with a mark that only newer releases of mysql2 read. MySQL's releases are below 10. */
export function driverParsesJson(dataSource: DataSource): boolean {
  const { version = "", pool } = dataSource.driver as Driver;
  const connection = pool?._allConnections?.peek();
  return Number.parseInt(version) < 10 || !connection || "_mariadbExtendedMetadata" in connection;
}

/** The instant at which the driver's clock shows `text`. */
export function readClock(text: string, offset: number | undefined): Date {
  const iso = (text.length === 10 ? `${text}T00:00:00` : text.replace(" ", "T")).slice(0, 23);
  return offset === undefined ? new Date(iso) : new Date(Date.parse(`${iso}Z`) - offset * 60_000);
}
