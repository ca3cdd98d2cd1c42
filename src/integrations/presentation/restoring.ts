import type { ObjectLiteral } from "typeorm";
import type { Model } from "../../model/model";

/** The `values` with which a revert to a deleted record's last version leaves it no longer soft-deleted. */
export function undeleted({ deleteDate }: Model): ObjectLiteral | undefined {
  if (!deleteDate) return undefined;
  const values = {};
  deleteDate.metadata.setEntityValue(values, null);
  return values;
}
