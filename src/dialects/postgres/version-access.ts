import { ALL_ROWS, NOTHING, raw, sql } from "../../base/sql/sql";
import { NOTED_NUMBER, type VersionAccess, type VersionTable } from "../../model/version-access";
import { byIdList } from "../shared/version-access";
import type { CitusSightings } from "./citus/sightings";
import { lockingByUpdate } from "./citus/statements";
import { literal } from "./syntax";

const ABOVE_READ_COMMITTED = raw("current_setting('transaction_isolation') NOT LIKE 'read %'");

export function postgresVersionAccess(table: VersionTable, citus: CitusSightings): VersionAccess {
  const byId: VersionAccess["byId"] = (ids) => {
    const usual = byIdList(table.sql, ids, raw(" FOR UPDATE"));
    return citus.sharded.has(table) ? lockingByUpdate(usual) : usual;
  };
  const idsOutOfOrder = raw(`EXISTS (SELECT 1 FROM pg_catalog.pg_sequence
    WHERE seqrelid = CAST(pg_get_serial_sequence(${literal(table.sql.text)}, 'id') AS regclass) AND seqcache > 1)`);
  return {
    byId,
    get isSharded() {
      return citus.isInstalled;
    },
    get entityTypes() {
      return citus.isInstalled ? sql`SELECT DISTINCT entity_type AS name FROM ${table.sql}` : undefined;
    },
    byRecord: NOTHING,
    // PostgreSQL takes no hint, so the order names the index.
    alongActors: { hint: NOTHING, order: ["v.actorId", "v.id"] },
    // A sequence with a CACHE gives each connection a block of ids, so only the numbers order a record's versions.
    idAtEnd: (end, alias, condition) =>
      sql`(${raw(`${end}(ARRAY[${alias}.version, ${alias}.id])`)}${condition ? sql` FILTER (WHERE ${condition})` : NOTHING})[2]`,
    // Shards cannot test it. Writes to them are refused if it holds.
    get idsOutOfOrder() {
      return citus.sharded.has(table) ? undefined : idsOutOfOrder;
    },
    // By time, which never goes back within a key, and then by number. A note keeps the place of the version that
    // it was, and within its millisecond a draft comes last.
    position: (alias) =>
      raw(`(round(CAST(EXTRACT(EPOCH FROM ${alias}.created_at) * 1000 AS numeric)) * ${2n ** 96n} + COALESCE(
        ${alias}.version, CAST(${alias}.state ->> ${literal(NOTED_NUMBER)} AS bigint), ${2n ** 32n - 1n}
      ) * ${2n ** 64n} + ${alias}.id)`),
    missesNewRows: ABOVE_READ_COMMITTED,

    // Drawing the ids is safe beside writers. Setting the sequence could set it back, unless they are far behind.
    async reserveIds(db, lastId) {
      await db.query(sql`
        SELECT CASE WHEN wanted > 100000 THEN setval(generator, ${lastId})
          ELSE (SELECT max(id) FROM (SELECT nextval(generator) AS id FROM generate_series(1, wanted)) drawn) END
        FROM CAST(pg_get_serial_sequence(${table.sql.text}, 'id') AS regclass) generator,
          LATERAL (SELECT CAST(${lastId} AS bigint) - coalesce(pg_sequence_last_value(generator), 0) AS wanted) ids`);
    },

    // Above READ COMMITTED, a transaction sees no version that was added after its snapshot. Taking the number after
    // the head's turns that into the serialization failure which such transactions are prepared for.
    async confirmHead(db, headId) {
      // Citus cannot pass that test on to a worker.
      if (citus.isInstalled && (await db.rows(sql`SELECT 1 WHERE ${ABOVE_READ_COMMITTED}`)).length === 0) return;
      const [probe] = await db.rows<{ id: string }>(sql`
        INSERT INTO ${table.sql}
        SELECT probe.* FROM ${table.sql} v,
          jsonb_populate_record(v, jsonb_build_object('id', -v.id, 'version', v.version + 1)) probe
        WHERE v.id = ${headId} AND ${citus.isInstalled ? ALL_ROWS : ABOVE_READ_COMMITTED}
        ON CONFLICT DO NOTHING RETURNING id::text`);
      if (probe) await db.query(byId([probe.id]).delete());
    },
  };
}
