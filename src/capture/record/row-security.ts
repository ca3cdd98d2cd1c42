import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { namedColumns, type Policies } from "../../model/environment";
import { type Model, usesTriggers } from "../../model/model";
import { type Statement, writeSql } from "../../model/statement";
import type { Table } from "../../model/table";
import { readByKeys } from "../../store/table-rows";
import type { Operation } from "./operation";
import type { Outcome } from "./outcomes";

// The subscriber reads rows as the role that writes them. Under row security a write can change rows that such a read
// misses, because
// - a locking read obeys the policies for SELECT and UPDATE, and a DELETE has its own;
// - a statement that reads no column is free of the policies for SELECT;
// - foreign keys cascade past all policies.

export function hiddenByRowSecurity(table: Table, what: string): VersioningError {
  const { model = table.link?.owner.parent.model } = table;
  const remedy = model && usesTriggers(model) ? "Run this call" : 'Use capture: "triggers", or write';
  return new VersioningError(
    "UNRECORDABLE_WRITE",
    `Cannot record this write: row security on "${table.metadata.tablePath}" keeps this role from ${what}. ` +
      `Nothing was written. ${remedy} as a role that row security does not restrict.`,
  );
}

/** Whether the policies for SELECT may not apply to a statement. */
export function readsNoColumn({ table, where, returning }: Statement): boolean {
  const names = table.columns.map(({ name }) => name);
  return !returning && namedColumns(names, where?.text ?? "").length === 0;
}

/** Whether an UPDATE or a DELETE may change rows that a locking read with the same criteria does not return. */
export function mayChangeUnlockedRows(statement: Statement, policies: Policies): boolean {
  const allowed = statement.kind === "delete" ? policies.delete : policies.update;
  return !implies(allowed, policies.update) || (readsNoColumn(statement) && !implies(allowed, policies.select));
}

class NewRowIsHidden extends Error {}

/**
 * Runs `write`, which is `statement` made to read its rows. The server then also demands that the role can see what it
 * wrote. If only that fails, the fault is not the caller's, and the error says so.
 */
export async function readingItsRows<T>(
  operation: Operation,
  statement: Statement,
  policies: Policies | undefined,
  write: () => Promise<T>,
): Promise<T> {
  const { kind, table } = statement;
  if (!policies || kind === "delete" || !readsNoColumn(statement)) return write();
  if (implies(kind === "insert" ? policies.inserted : policies.updated, policies.select)) return write();
  try {
    return await operation.attempt(() =>
      write().catch((error: unknown) => {
        throw table.dialect.failureOf(error) === "rowSecurity" ? new NewRowIsHidden() : error;
      }),
    );
  } catch (error) {
    if (!(error instanceof NewRowIsHidden)) throw error;
    return operation.attempt(async () => {
      await operation.db.query(writeSql(statement));
      throw hiddenByRowSecurity(table, "reading the rows that it writes");
    });
  }
}

/** Refuses to record states whose lists of links may be incomplete. */
export async function checkLinksVisible(operation: Operation, model: Model, outcomes: Outcome[]): Promise<void> {
  for (const { junction, owner } of model.links) {
    const policies = (await operation.restricted()).get(junction);
    if (!policies || policies.select === "true") continue;
    // A policy that tests only the owner shows all of its links or none.
    const byOwner = policies.selectColumns.every((tested) => owner.columns.some(({ name }) => name === tested));
    const owners = outcomes
      .flatMap(({ after }) => (after ? [after] : []))
      .map((state): State =>
        Object.fromEntries(owner.columns.map(({ name }, at) => [name, state[owner.referenced[at].name]])),
      );
    const { rowSecurity } = junction.dialect.environment!;
    if (!byOwner || (await rowSecurity.hidesAny(operation.db, junction, policies, owner.columns, owners))) {
      throw hiddenByRowSecurity(junction, `reading all links of ${model.entityName}`);
    }
  }
}

/** The rows of one restricted table that were noted before a write. */
export class NotedRows {
  /** By key text, as is `toUpdate`. */
  readonly toDelete = new Map<string, State>();
  /** Only those that keep their key. */
  readonly toUpdate = new Map<string, State>();
  /** A row is updated once for each foreign key that reaches it. */
  updates = 0;

  constructor(private readonly table: Table) {}

  add(rows: readonly State[], change: "delete" | "values" | "key"): void {
    const { table } = this;
    if (change !== "delete") this.updates += rows.length;
    if (change === "key") return;
    for (const row of rows) {
      const key = Object.fromEntries(table.primary.map(({ name }) => [name, row[name]]));
      (change === "delete" ? this.toDelete : this.toUpdate).set(table.keyText(row), key);
    }
  }

  /** After the write, which by the server's count did this much: throws unless those were the noted rows. */
  async check({ db }: Operation, { deleted = 0, updated = 0 }): Promise<void> {
    const { table } = this;
    const visible = async (keys: State[]): Promise<number> =>
      (await readByKeys(db, table, keys, { columns: table.primary })).length;
    const gone = deleted > 0 ? this.toDelete.size - (await visible([...this.toDelete.values()])) : 0;
    if (deleted > gone || updated > this.updates) throw hiddenByRowSecurity(table, "locking all rows that it changes");
    // A row that has gone out of sight would be recorded as deleted.
    const kept = [...this.toUpdate].flatMap(([text, key]) => (this.toDelete.has(text) ? [] : [key]));
    if ((await visible(kept)) < kept.length) throw hiddenByRowSecurity(table, "reading the rows that it writes");
  }
}

/** Only where the texts of the two conditions show it. */
function implies(condition: string, other: string): boolean {
  return condition === other || condition === "false" || other === "true";
}
