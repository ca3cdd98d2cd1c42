import type { Link } from "../../model/link";

export function linkList({ junction, owner, target }: Link): string {
  const parts = target.columns.map((column) => column.codec.store(`versioning_link.${column.sql.text}`));
  const entry = parts.length === 1 ? parts[0] : `'[' || ${parts.join(" || ',' || ")} || ']'`;
  const order = target.columns.map((column) => `versioning_link.${column.sql.text}`).join(", ");
  const ofOwner = owner.columns.map(
    (column, index) =>
      `versioning_link.${column.sql.text} = ${owner.parent.sql.text}.${owner.referenced[index].sql.text}`,
  );
  return `(SELECT '[' || coalesce(group_concat(entry, ','), '') || ']' FROM (
    SELECT ${entry} AS entry FROM ${junction.sql.text} versioning_link WHERE ${ofOwner.join(" AND ")} ORDER BY ${order}))`;
}
