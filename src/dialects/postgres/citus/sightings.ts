import { raw } from "../../../base/sql/sql";
import type { EnvironmentDialect } from "../../../model/environment";
import type { VersionTable } from "../../../model/version-access";
import { HAS_CITUS } from "./placement";

/**
 * What is known of Citus in a DataSource, from its start and from its look-ups under any search path. Each operation
 * begins with one. Nothing is forgotten, since the statements for Citus are right on ordinary tables too.
 */
export class CitusSightings {
  /** Any tenant's schema may then be distributed, and a read does not look. */
  isInstalled = false;
  managesTables = false;
  readonly sharded = new Set<VersionTable>();

  watching(dialect: EnvironmentDialect): EnvironmentDialect {
    const declare = (store: VersionTable): void => {
      this.sharded.add(store);
      this.isInstalled = true;
    };
    const noticeCluster: EnvironmentDialect["noticeCluster"] = async (db) => {
      this.isInstalled ||= (await db.rows(raw(`SELECT 1 AS versioning_citus WHERE ${HAS_CITUS}`))).length > 0;
    };
    const lookUp: EnvironmentDialect["lookUp"] = async (...given) => {
      const environment = await dialect.lookUp(...given);
      this.managesTables ||= environment.cluster !== undefined;
      this.isInstalled ||= this.managesTables;
      environment.cluster?.sharded.forEach(declare);
      return environment;
    };
    return { ...dialect, lookUp, noticeCluster, declareSharded: declare };
  }
}
