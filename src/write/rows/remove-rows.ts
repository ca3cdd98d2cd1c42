import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { grouped } from "../../base/grouped";
import { driverError } from "../../base/sql/driver-error";
import type { Table } from "../../model/table";
import { type GraphRow, keyOfLink } from "./row-graph";
import { inWaves, nullableOf } from "./write-order";
import { deleteRows, patchRows, type Writer } from "./write-rows";

/** Deletes locked rows, each before those that it refers to. `action` completes "Cannot …" in an error. */
export async function removeRows(writer: Writer, rows: readonly GraphRow[], action: string): Promise<void> {
  const waves = inWaves(rows);
  const waveOf = new Map(waves.flatMap((wave, index) => wave.map((node) => [node, index] as const)));
  for (const [table, nodes] of grouped(rows, (node) => node.table)) {
    const patches = nodes.flatMap((node): [State, State][] => {
      const forward = node.references.filter(({ to }) => (waveOf.get(to) ?? -1) >= waveOf.get(node)!);
      const columns = forward.flatMap(nullableOf);
      return columns.length > 0 ? [[node.row, Object.fromEntries(columns.map(({ name }) => [name, null]))]] : [];
    });
    await patchRows(writer, table, patches);
  }
  for (const wave of waves.reverse()) {
    for (const nodes of grouped(wave, (node) => node.link ?? node.table).values()) {
      const [{ table, link }] = nodes;
      const keys = nodes.map(({ row }) => row);
      await deleteRows(writer, table, keys, link && keyOfLink(link)).catch((cause: unknown) => {
        throw explainReferrers(table, cause, action);
      });
    }
  }
}

function explainReferrers(table: Table, cause: unknown, action: string): unknown {
  if (table.dialect.failureOf(cause) !== "foreignKey") return cause;
  return new VersioningError(
    "STILL_REFERENCED",
    `Cannot ${action}: other rows refer to a row of ${table.entityName} that it would delete ` +
      `(${driverError(cause)?.message}). Include their relation, or change or delete them first.`,
    { cause },
  );
}
