import type { RecordRequest, VersionRow } from "../../model/inline-dialect";
import type { Model } from "../../model/model";
import { stemOf } from "../../model/shape";
import type { Table } from "../../model/table";
import { UNPRUNED } from "./pruning";
import { completeState, insertVersions, plannedVersions, type Recording, type Stamp } from "./recording";
import { literal } from "./syntax";
import { CONTEXT } from "./triggers/settings";

// What the plugin's own recording statements share: the common table expression that inserts versions, and its report.

const TYPES: Record<string, string | undefined> = { changeset_id: "uuid", metadata: "jsonb" };

export interface Making {
  /** Whether a number that is taken is skipped, or under a fixed snapshot is a serialization failure. */
  skipsTaken: boolean;
  /** The condition under which the versions are reported. */
  returns: string | undefined;
  prunes: boolean;
}

/** `made` is the definition of `versioning_made`. `versions` is SQL for what `versionsIn` reads, and must be evaluated. */
export function versionsMade(
  recording: Recording,
  { skipsTaken, returns, prunes }: Making,
  planned = `(${plannedVersions(recording)})`,
): { made: string; versions: string } {
  const { model } = recording.shape;
  const state = model.options.storage === "diff" ? completeState(model, "target") : "NULL";
  const whole = `CASE WHEN ${returns} THEN json_build_array(target.id::text, to_json(target), ${state}) END AS whole`;
  const returning = skipsTaken || returns || prunes ? `RETURNING entity_id, event${returns ? `, ${whole}` : ""}` : "";
  const made = `versioning_made AS (
    ${insertVersions(recording, planned)}
    ${skipsTaken ? "ON CONFLICT DO NOTHING" : ""} ${returning})`;

  const list = returns ? `CASE WHEN ${returns} THEN coalesce(json_agg(whole), '[]') END` : "NULL::json";
  const noted = `set_config(${literal(UNPRUNED)}, coalesce(array_agg(DISTINCT entity_id), '{}')::text, true)`;
  const versions = prunes ? `CASE WHEN ${noted} IS NOT NULL THEN ${list} END` : list;
  return { made, versions: returns || prunes ? `(SELECT ${versions} FROM versioning_made)` : versions };
}

export type ReportedVersions = [id: string, row: Record<string, unknown>, state: object | null][] | null;

export function versionsIn({ options }: Model, reported: ReportedVersions): VersionRow[] | undefined {
  const rows = reported?.map(([id, row, state]): VersionRow => ({ ...row, id, state: state ?? row.state }));
  if (options.storage !== "diff") return rows;
  // A statement cannot read the baselines that it inserts.
  for (const patch of rows?.filter((row) => row.base_version !== null) ?? []) {
    const base = rows!.find((row) => row.entity_id === patch.entity_id && row.version === patch.base_version);
    if (base) patch.state = { ...(base.state as object), ...(patch.state as object) };
  }
  return rows;
}

/** A condition that holds, and keeps triggers that another process has just installed from recording the write too. */
export function withoutTriggers(table: Table): string {
  return `set_config(${literal(CONTEXT)}, ${literal(JSON.stringify({ own: [stemOf(table)] }))}, true) IS NOT NULL`;
}

/** The columns that a version takes from its context, without those that stay NULL. */
export function stampValues({ changesetId, context }: RecordRequest): { columns: string[]; values: unknown[] } {
  const { actor, comment, metadata, label } = context;
  const given = [
    ["changeset_id", changesetId],
    ["actor_type", actor?.type],
    ["actor_id", actor?.id],
    ["comment", comment],
    ["label", label],
    ["metadata", metadata && JSON.stringify(metadata)],
  ].filter(([, value]) => value !== null && value !== undefined);
  return { columns: given.map(([column]) => column!), values: given.map(([, value]) => value) };
}

export function stampOf(columns: string[], placeholders: string[]): Stamp {
  const cast = (column: string, place: number): string => `${placeholders[place]}::${TYPES[column] ?? "text"}`;
  return Object.fromEntries(columns.map((column, place) => [column, cast(column, place)])) as Stamp;
}
