import { raw, sql } from "../../base/sql/sql";
import type { Environment, EnvironmentDialect } from "../../model/environment";
import { usesTriggers } from "../../model/model";
import { digest, hasFloatKey } from "../../model/shape";
import type { Table } from "../../model/table";
import { isOfCitus, lookUpCluster } from "./citus/placement";
import { citusSharding } from "./citus/sharded-table";
import { clientOf, ENVIRONMENT_ID, watchClients } from "./clients";
import { combinePolicies, policiesSql, postgresRowSecurity } from "./row-security";
import { quote } from "./syntax";
import { AS_REPLICA } from "./triggers/settings";

interface Found {
  temporary: boolean;
  asReplica: boolean;
  onCitus: boolean | null;
  stores: { place: number; id: string; ownsSequence: boolean; mayPrune: boolean; onCitus: boolean }[] | null;
  tables:
    { place: number; plain: boolean; triggers: boolean; policies: unknown; types: Record<string, string> }[] | null;
}

export const postgresEnvironment: EnvironmentDialect = {
  rowSecurity: postgresRowSecurity,
  sharding: citusSharding,
  watch: watchClients,

  currentId: async (runner) => (await clientOf(runner))?.currentId(),

  async lookUp(db, runner, tables, stores) {
    const triggered = tables.map(({ model }) => model !== undefined && usesTriggers(model));
    // Bit 2 of a trigger's type means BEFORE.
    const [row] = await db.rows<{ id: string; found: string }>(sql`
      SELECT ${raw(ENVIRONMENT_ID)} AS id, json_build_object(
        'temporary', has_database_privilege(current_database(), 'TEMPORARY'),
        'asReplica', ${raw(AS_REPLICA)},
        'onCitus', bool_or(${raw(isOfCitus("c.oid"))}),
        'stores', (
          SELECT json_agg(json_build_object('place', place - 1, 'id', to_regclass(name)::oid::text,
            'ownsSequence', pg_get_serial_sequence(name, 'id') IS NOT NULL,
            'onCitus', ${raw(isOfCitus("to_regclass(name)"))},
            'mayPrune', has_table_privilege(name, 'UPDATE') AND has_table_privilege(name, 'DELETE')))
          FROM unnest(${stores.map((store) => store.sql.text)}::text[]) WITH ORDINALITY AS stores(name, place)
          WHERE EXISTS (SELECT FROM pg_catalog.pg_attribute WHERE attrelid = to_regclass(name) AND attname = 'id')),
        'tables', json_agg(json_build_object(
          'place', place - 1,
          'plain', relkind = 'r' AND NOT (relhasrules OR relhassubclass OR relrowsecurity)
            AND has_table_privilege(c.oid, 'SELECT') AND NOT EXISTS (
            SELECT FROM pg_catalog.pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal AND tgtype & 3 <> 3
              AND NOT (triggered AND tgname LIKE 'versioning_rows_%')),
          'triggers', EXISTS (
            SELECT FROM pg_catalog.pg_trigger WHERE tgrelid = c.oid AND tgname ~ '^versioning_(rows|links)_'),
          'types', (
            SELECT json_object_agg(attname, format_type(atttypid, NULL) ORDER BY attnum) FROM pg_catalog.pg_attribute
            WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
          'policies', ${raw(policiesSql("c.oid"))})))::text AS found
      FROM unnest(${tables.map((table) => table.sql.text)}::text[], ${triggered}::boolean[])
        WITH ORDINALITY AS tables(name, triggered, place)
      JOIN pg_catalog.pg_class c ON c.oid = to_regclass(tables.name)`);
    const found = JSON.parse(row.found) as Found;
    const client = await clientOf(runner);
    const types = found.tables?.map((table) => JSON.stringify(table.types)).sort();
    client?.lookedUp({ environmentId: row.id, signature: digest(types ?? [], 16) });

    const environment: Environment = {
      id: row.id,
      plainTables: new Set(),
      keyedAsDeclared: new Set(),
      sendsPipelines: client?.sendsPipelines ?? false,
      restricted: new Map(),
      hasTriggers: false,
      suspendsTriggers: found.asReplica,
      allowsTemporaryTables: found.temporary,
      versionTables: new Map(found.stores?.map((store) => [stores[store.place], store])),
    };
    for (const { place, plain, triggers, policies, types } of found.tables ?? []) {
      if (plain && isKnownByItsState(tables[place])) environment.plainTables.add(tables[place]);
      if (tables[place].primary.every(({ name, type }) => types?.[name] === type))
        environment.keyedAsDeclared.add(tables[place]);
      if (policies) environment.restricted.set(tables[place], combinePolicies(policies));
      environment.hasTriggers ||= triggers;
    }
    if (!found.onCitus && !found.stores?.some((store) => store.onCitus)) return environment;
    // A worker sees neither the settings in which a pipeline notes its rows, nor a temporary table.
    return {
      ...environment,
      plainTables: new Set(),
      allowsTemporaryTables: found.temporary && !found.onCitus,
      cluster: await lookUpCluster(db, tables, stores),
    };
  },

  enter(runner, id) {
    const [role, schemas] = JSON.parse(id) as [string, string[]];
    const path = schemas.map(quote).join(", ");
    return runner.query("SELECT set_config('role', $1, true), set_config('search_path', $2, true)", [role, path], true);
  },
};

/** A write is given its rows back only with the columns of their states. */
function isKnownByItsState({ model, primary }: Table): boolean {
  return !model || (primary.every((column) => model.columns.includes(column)) && !hasFloatKey(model));
}
