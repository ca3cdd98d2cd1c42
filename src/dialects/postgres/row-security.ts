import { join, raw, type Sql, sql } from "../../base/sql/sql";
import { namedColumns, type Policies, type RowSecurityDialect } from "../../model/environment";
import type { Model } from "../../model/model";
import type { Table } from "../../model/table";
import { completeState, ofRecord } from "./recording";
import { literal, quote } from "./syntax";

interface Policy {
  /** As in `pg_policy.polcmd`. */
  command: string;
  permissive: boolean;
  using: string | null;
  check: string | null;
  /** All of its table's. */
  columns: string[];
}

const FOR_THIS_ROLE = `EXISTS (
  SELECT FROM unnest(polroles) grantee WHERE CASE grantee WHEN 0 THEN true ELSE pg_has_role(grantee, 'USAGE') END)`;

/** SQL for whether row security applies on the table `oid`, and no policy simply shows all of it. */
export function hidesRows(oid: string): string {
  return `row_security_active(${oid}) AND (
    SELECT bool_or(pg_get_expr(polqual, polrelid) = 'true') AND bool_and(polpermissive) FROM pg_catalog.pg_policy
    WHERE polrelid = ${oid} AND polcmd IN ('r', '*') AND ${FOR_THIS_ROLE}) IS NOT TRUE`;
}

/** SQL for the policies of the table `oid` that apply to the role, as JSON; NULL if row security does not. */
export function policiesSql(oid: string): string {
  return `CASE WHEN row_security_active(${oid}) THEN (
    SELECT coalesce(json_agg(json_build_object('command', polcmd, 'permissive', polpermissive,
      'using', pg_get_expr(polqual, polrelid), 'check', pg_get_expr(coalesce(polwithcheck, polqual), polrelid),
      'columns', ARRAY(SELECT attname FROM pg_catalog.pg_attribute WHERE attrelid = polrelid AND attnum > 0))), '[]')
    FROM pg_catalog.pg_policy WHERE polrelid = ${oid} AND ${FOR_THIS_ROLE}
  ) END`;
}

/** SQL for the text of the `select` that `combinePolicies` gives, where no JavaScript runs. */
export function selectConditionSql(oid: string): string {
  return `(SELECT '(' || coalesce(string_agg(qual, ' OR ') FILTER (WHERE polpermissive), 'false') || ')'
      || coalesce(string_agg(' AND ' || qual, '') FILTER (WHERE NOT polpermissive), '')
    FROM pg_catalog.pg_policy, LATERAL (SELECT '(' || pg_get_expr(polqual, polrelid) || ')' AS qual) quals
    WHERE polrelid = ${oid} AND polcmd IN ('r', '*') AND ${FOR_THIS_ROLE})`;
}

/** Combines what `policiesSql` gave as the server does: one permissive policy must hold, and each restrictive one. */
export function combinePolicies(json: unknown): Policies {
  const conditionFor = (command: string, clause: "using" | "check"): string => {
    const own = (json as Policy[]).filter((each) => each[clause] && [command, "*"].includes(each.command));
    const [anyOf, allOf] = [true, false].map((permissive) =>
      own.flatMap((policy) => (policy.permissive === permissive ? `(${policy[clause]})` : [])).sort(),
    );
    if (anyOf.length === 0) return "false";
    return [...(anyOf.includes("(true)") ? [] : [`(${anyOf.join(" OR ")})`]), ...allOf].join(" AND ") || "true";
  };
  const select = conditionFor("r", "using");
  return {
    select,
    selectColumns: namedColumns((json as Policy[])[0]?.columns ?? [], select),
    update: conditionFor("w", "using"),
    delete: conditionFor("d", "using"),
    inserted: conditionFor("a", "check"),
    updated: conditionFor("w", "check"),
  };
}

export const postgresRowSecurity: RowSecurityDialect = {
  async writeCounts(db, tables) {
    const rows = await db.rows<{ deleted: string; updated: string }>(sql`
      WITH RECURSIVE versioning_parts(place, id) AS (
        SELECT place, to_regclass(name)::oid FROM unnest(${namesOf(tables)}::text[]) WITH ORDINALITY AS tables(name, place)
        UNION ALL SELECT place, inhrelid FROM versioning_parts JOIN pg_catalog.pg_inherits ON inhparent = id
      )
      SELECT sum(pg_stat_get_xact_tuples_deleted(id))::text AS deleted, sum(pg_stat_get_xact_tuples_updated(id))::text AS updated
      FROM versioning_parts WHERE current_setting('track_counts')::boolean GROUP BY place ORDER BY place`);
    if (rows.length === 0) return undefined;
    return rows.map(({ deleted, updated }) => ({ deleted: Number(deleted), updated: Number(updated) }));
  },

  async hidesAny(db, table, policies, columns, rows) {
    const values = columns.map((column) => sql`${raw(column.extract("versioning_row"))} AS ${column.sql}`);
    const hidden = await db.rows(sql`
      SELECT 1 FROM jsonb_array_elements(${JSON.stringify(rows)}::jsonb) versioning_row,
        LATERAL (SELECT ${join(values)}) ${aliasOf(table)}
      WHERE (${raw(policies.select)}) IS NOT TRUE LIMIT 1`);
    return hidden.length > 0;
  },

  async restrictedModels(db, models) {
    const rows = await db.rows<{ place: string; policies: string; guarded: string }>(sql`
      SELECT (place - 1)::text AS place, (${raw(policiesSql("to_regclass(name)"))})::text AS policies,
        row_security_active(to_regclass(store))::text AS guarded
      FROM unnest(${namesOf(models.map(({ table }) => table))}::text[], ${namesOf(models.map(({ store }) => store))}::text[])
        WITH ORDINALITY AS versioning_tables(name, store, place)
      WHERE ${raw(hidesRows("to_regclass(name)"))}`);
    return rows.map((row) => ({
      model: models[Number(row.place)],
      policies: combinePolicies(JSON.parse(row.policies)),
      historyHasPolicies: row.guarded === "true",
    }));
  },

  // With no parameter and no `::`, which a query builder could take for one of the caller's.
  unrestricted(models, refusal) {
    const rows = models.map((model) => [model.table.sql.text, model.store.sql.text, refusal(model)].map(literal));
    // The cast fails, with an error that quotes the refusal.
    return raw(`(SELECT CAST(coalesce(min(refusal), 'true') AS boolean)
      FROM (VALUES ${rows.map((row) => `(${row.join(", ")})`).join(", ")}) versioning_tables(name, store, refusal)
      WHERE ${hidesRows("to_regclass(name)")} AND NOT row_security_active(to_regclass(store)))`);
  },

  async hiddenVersions(db, model, policies, versions, firstOnly) {
    const { table, store } = model;
    const stored = (name: string): string => `jsonb_exists(versioning_state, ${literal(name)})`;
    // A state that lacks a column, as it does one that is ignored or not mapped, is judged by the column's present value.
    const pastValues = policies.selectColumns.map((name) => {
      const column = table.columns.find((each) => each.name === name);
      const live = `versioning_live -> ${literal(name)}`;
      const value = column
        ? `CASE WHEN ${stored(name)} THEN to_jsonb(${column.extract("versioning_state")}) ELSE ${live} END`
        : live;
      return `jsonb_build_object(${literal(name)}, ${value})`;
    });
    const pastRow = pastValues.join(" || ") || "'{}'";
    const isDeleted = `(SELECT event = 'delete' FROM ${store.sql.text} head
      WHERE ${ofRecord(model, "head", "v.entity_id")} AND head.version > 0 ORDER BY head.version DESC LIMIT 1)`;
    // The row that has the key now says nothing of one that was deleted: it may be another tenant's.
    const ofDeletedRows = sql`SELECT v.id FROM ${store.sql} v
      JOIN ${store.sql} gone ON ${raw(ofRecord(model, "gone", "v.entity_id"))} AND (gone.event IN ('delete', 'reuse') OR gone.metadata -> 'movedTo' IS NOT NULL AND gone.event = 'moved')
      WHERE v.entity_type = ${model.entityType} AND ${versions} AND coalesce(gone.version >= v.version, gone.id > v.id)`;
    // Not a cast of NULL: as the name of a type, that of a table such as "line" or "path" means a built-in one.
    const noRow = sql`(SELECT versioning_row FROM ${table.sql} versioning_row LIMIT 0)`;
    // A version also shows the state before it, by its previous values.
    const hidden = await db.rows<{ id: string }>(sql`
      SELECT v.id::text AS id FROM ${store.sql} v, LATERAL (
        SELECT ${raw(completeState(model, "v"))} || replaced AS versioning_state,
          ${liveRow(model, policies.selectColumns)} AS versioning_live
        FROM (VALUES ('{}'::jsonb), (v.previous)) states(replaced) WHERE replaced IS NOT NULL OFFSET 0
      ) versioning_states
      WHERE v.entity_type = ${model.entityType} AND v.event NOT IN ('redact', 'reuse', 'moved') AND ${versions} AND (
        CASE WHEN ${raw(policies.selectColumns.map(stored).join(" AND ") || "true")}
          THEN versioning_live IS NOT NULL OR ${raw(isDeleted)}
          ELSE versioning_live IS NOT NULL AND v.id NOT IN (${ofDeletedRows}) END
        AND (SELECT ${raw(policies.select)} FROM jsonb_populate_record(${noRow}, ${raw(pastRow)}) ${aliasOf(table)})
      ) IS NOT TRUE${raw(firstOnly ? " LIMIT 1" : "")}`);
    return hidden.map(({ id }) => id);
  },
};

/** SQL for these columns of the row that the version `v` is of; NULL if the role sees none. */
function liveRow({ table, key }: Model, columns: readonly string[]): Sql {
  const matches = key.map((column, place) => {
    const text = key.length === 1 ? "v.entity_id" : `v.entity_id::jsonb ->> ${place}`;
    return `r.${column.sql.text} = ${column.extract(`jsonb_build_object(${literal(column.name)}, ${text})`)}`;
  });
  const values = columns.map((name) => `r.${quote(name)}`).join(", ");
  return raw(
    `(SELECT to_jsonb(live.*) FROM (SELECT ${values} FROM ${table.sql.text} r WHERE ${matches.join(" AND ")}) live LIMIT 1)`,
  );
}

function namesOf(tables: readonly { sql: Sql }[]): string[] {
  return tables.map((table) => table.sql.text);
}

/** The name by which a policy's text refers to its table. */
function aliasOf({ metadata }: Table): Sql {
  return raw(quote(metadata.tableName));
}
