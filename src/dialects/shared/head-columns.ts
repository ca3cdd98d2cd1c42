import { raw, type Sql } from "../../base/sql/sql";

/** The select list of a `Head`, from the version table under the alias `v`. */
export function headColumns(
  asText: (value: string) => string,
  quote: (name: string) => string,
  instantText = asText,
): Sql {
  return raw(
    `${asText("v.id")} AS id, v.entity_id AS ${quote("entityId")}, v.version, v.base_version AS ${quote("baseVersion")}, ` +
      `v.event, v.format, ${instantText("v.created_at")} AS ${quote("createdAt")}`,
  );
}
