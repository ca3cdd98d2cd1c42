import type { EnvironmentDialect } from "../../../model/environment";
import type { VersionTable } from "../../../model/version-access";

/**
 * What the look-ups of a DataSource have seen of Citus, under any search path. Each operation begins with one. Nothing
 * is forgotten, since the statements for Citus are right on ordinary tables too.
 */
export class CitusSightings {
  managesTables = false;
  readonly sharded = new Set<VersionTable>();

  watching(dialect: EnvironmentDialect): EnvironmentDialect {
    const lookUp: EnvironmentDialect["lookUp"] = async (...given) => {
      const environment = await dialect.lookUp(...given);
      this.managesTables ||= environment.cluster !== undefined;
      for (const store of environment.cluster?.sharded ?? []) this.sharded.add(store);
      return environment;
    };
    return { ...dialect, lookUp };
  }
}
