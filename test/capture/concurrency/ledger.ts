import { type EntityManager, EntitySchema } from "typeorm";
import type { DatabaseKind } from "../../support/database-kinds";

export interface Account {
  id: number;
  balance: number;
  status: string;
}
export interface Entry {
  id: number;
  accountId: number;
  account?: Account;
}

export const Account = new EntitySchema<Account>({
  name: "account",
  columns: {
    id: { type: Number, primary: true },
    balance: { type: Number, default: 0 },
    status: { type: String, default: "open" },
  },
});
export const Entry = new EntitySchema<Entry>({
  name: "entry",
  columns: { id: { type: Number, primary: true }, accountId: { type: Number } },
  relations: { account: { type: "many-to-one", target: "account", onDelete: "CASCADE" } },
});
export const LEDGER = [Account, Entry];
export const ALL = { entities: "all" } as const;

export type Isolation = "READ UNCOMMITTED" | "READ COMMITTED" | "REPEATABLE READ" | "SERIALIZABLE";
/** PostgreSQL's READ UNCOMMITTED is READ COMMITTED. */
export const ISOLATION_LEVELS: Record<DatabaseKind, Isolation[]> = {
  sqlite: ["SERIALIZABLE"],
  postgres: ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"],
  mariadb: ["READ UNCOMMITTED", "READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"],
};

export const range = (count: number) => Array.from({ length: count }, (_, index) => index + 1);

export const deposit = (manager: EntityManager, id: number, amount = 1) =>
  manager.increment(Account, { id }, "balance", amount);

/** Empties the tables and their history behind the plugin's back. */
export async function wipe(manager: EntityManager): Promise<void> {
  for (const table of ["entry", "account", "entity_version"]) await manager.query(`DELETE FROM ${table}`);
}
