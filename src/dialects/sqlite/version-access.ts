import { NOTHING, sql } from "../../base/sql/sql";
import type { VersionAccess, VersionTable } from "../../model/version-access";
import { byIdList, extremeId } from "../shared/version-access";

export function sqliteVersionAccess(table: VersionTable): VersionAccess {
  return {
    byId: (ids) => byIdList(table.sql, ids, NOTHING),
    byRecord: NOTHING,
    alongActors: { hint: sql` INDEXED BY ${table.index("actor")}`, order: ["v.id"] },
    idAtEnd: extremeId,
  };
}
