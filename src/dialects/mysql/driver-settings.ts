import type { DataSource, DataSourceOptions } from "typeorm";

export type TypeCast = (field: object, next: () => unknown) => unknown;

/** The options of the driver that decide what a value becomes in JavaScript. */
export interface DriverSettings {
  /** Minutes ahead of UTC of the clock by which it reads and writes dates; `undefined` for the process's. */
  offset: number | undefined;
  datesAsText(type: string): boolean;
  bigNumbers: "text" | "textIfUnsafe" | "number";
  decimalNumbers: boolean;
  jsonStrings: boolean;
  typeCast: TypeCast | undefined;
}

interface Given {
  timezone?: string;
  dateStrings?: boolean | string[];
  supportBigNumbers?: boolean;
  bigNumberStrings?: boolean;
  decimalNumbers?: boolean;
  jsonStrings?: boolean;
  typeCast?: TypeCast | boolean;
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
    typeCast: typeof given.typeCast === "function" ? given.typeCast : undefined,
  };
}

interface Driver {
  version?: string;
  /** The package that TypeORM loaded. */
  mysql?: object;
  pool?: { _allConnections?: { peek(): object | undefined } };
}

/** Whether the driver is the package `mysql`, which has neither `decimalNumbers` nor a parser for JSON. */
export function isClassicDriver(dataSource: DataSource): boolean {
  const { mysql } = dataSource.driver as Driver;
  return mysql !== undefined && !("createPoolPromise" in mysql || "Charsets" in mysql);
}

/** MariaDB sends JSON as text with a mark that only newer releases of mysql2 read. MySQL's releases are below 10. */
export function driverParsesJson(dataSource: DataSource): boolean {
  if (isClassicDriver(dataSource)) return false;
  const { version = "", pool } = dataSource.driver as Driver;
  const connection = pool?._allConnections?.peek();
  return Number.parseInt(version) < 10 || !connection || "_mariadbExtendedMetadata" in connection;
}

/** The instant at which the driver's clock shows `text`. */
export function readClock(text: string, offset: number | undefined): Date {
  const iso = (text.length === 10 ? `${text}T00:00:00` : text.replace(" ", "T")).slice(0, 23);
  return offset === undefined ? new Date(iso) : new Date(Date.parse(`${iso}Z`) - offset * 60_000);
}
