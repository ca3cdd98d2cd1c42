export const DATABASE_KINDS = ["sqlite", "postgres", "mariadb"] as const;
export type DatabaseKind = (typeof DATABASE_KINDS)[number];

/** The databases of this run: those that TEST_DATABASES lists, or else all that are to be had. */
export function selectedKinds(): DatabaseKind[] {
  const { TEST_DATABASES, TEST_MARIADB_URL } = process.env;
  if (!TEST_DATABASES) return DATABASE_KINDS.filter((kind) => kind !== "mariadb" || TEST_MARIADB_URL);

  const names = TEST_DATABASES.split(",").map((name) => name.trim());
  const unknown = names.find((name) => !DATABASE_KINDS.some((kind) => kind === name));
  if (unknown !== undefined) {
    throw new Error(`TEST_DATABASES names "${unknown}". Choose from ${DATABASE_KINDS.join(", ")}.`);
  }
  if (names.includes("mariadb") && !TEST_MARIADB_URL) {
    throw new Error("TEST_DATABASES names mariadb, so TEST_MARIADB_URL must name a server.");
  }
  return DATABASE_KINDS.filter((kind) => names.includes(kind));
}

/** Whether the server behind TEST_MARIADB_URL is MySQL. The global set-up has asked it. */
export function isMysql(): boolean {
  return process.env.TEST_MARIADB_VERSION?.includes("MariaDB") === false;
}

/** The nodes of the Galera cluster behind TEST_MARIADB_URL, if it is one. scripts/test-on-galera.sh sets that. */
export function galeraPorts(): number[] {
  return process.env.TEST_GALERA_PORTS?.split(",").map(Number) ?? [];
}
