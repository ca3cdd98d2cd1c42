import { NOTHING, raw, sql } from "../../base/sql/sql";
import type { VersionAccess, VersionTable } from "../../model/version-access";
import { byIdList } from "../shared/version-access";

export function postgresVersionAccess(table: VersionTable): VersionAccess {
  const byId: VersionAccess["byId"] = (ids) => byIdList(table.sql, ids, raw(" FOR UPDATE"));
  return {
    byId,
    byRecord: NOTHING,
    // PostgreSQL takes no hint, so the order names the index.
    alongActors: { hint: NOTHING, order: ["v.actorId", "v.id"] },

    // Above READ COMMITTED, a transaction sees no version that was added after its snapshot. Taking the number after
    // the head's turns that into the serialization failure which such transactions are prepared for.
    async confirmHead(db, headId) {
      const [probe] = await db.rows<{ id: string }>(sql`
        INSERT INTO ${table.sql}
        SELECT probe.* FROM ${table.sql} v,
          jsonb_populate_record(v, jsonb_build_object('id', -v.id, 'version', v.version + 1)) probe
        WHERE v.id = ${headId} AND current_setting('transaction_isolation') NOT LIKE 'read %'
        ON CONFLICT DO NOTHING RETURNING id::text`);
      if (probe) await db.query(byId([probe.id]).delete());
    },
  };
}
