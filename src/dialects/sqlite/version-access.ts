import { NOTHING, sql } from "../../base/sql/sql";
import type { VersionAccess, VersionTable } from "../../model/version-access";
import { byIdList, extremeId } from "../shared/version-access";

export function sqliteVersionAccess(table: VersionTable): VersionAccess {
  // The indexes of a renamed table may have the prefix or not, by the release that created them. A wrong name is an error.
  const hint = table.isRenamed ? NOTHING : sql` INDEXED BY ${table.index("actor")}`;
  return {
    byId: (ids) => byIdList(table.sql, ids, NOTHING),
    byRecord: NOTHING,
    alongActors: { hint, order: ["v.id"] },
    idAtEnd: extremeId,
  };
}
