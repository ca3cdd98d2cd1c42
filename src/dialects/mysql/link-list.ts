import type { Link } from "../../model/link";
import { asText } from "./syntax";

/** The subquery is a plain read even in a locking one. It gives NULL for a list that the server would cut short. */
export function linkList({ relation, junction, owner, target }: Link): string | undefined {
  // Only a foreign key makes sure that the two tables have the same collation.
  if (!relation.createForeignKeyConstraints && !owner.columns.every(({ isInteger }) => isInteger)) return undefined;
  const own = junction.sql.text;
  const parts = target.columns.map((column) => column.codec.store(`${own}.${column.sql.text}`));
  const entry = parts.length === 1 ? parts[0] : `CONCAT('[', ${parts.join(", ',', ")}, ']')`;
  const order = target.columns.map((column) => `${own}.${column.sql.text}`).join(", ");
  const ofOwner = owner.columns.map(
    (column, index) => `${own}.${column.sql.text} = ${owner.parent.sql.text}.${owner.referenced[index].sql.text}`,
  );
  const list = asText(`IFNULL(CONCAT('[', GROUP_CONCAT(${entry} ORDER BY ${order}), ']'), '[]')`);
  // The server cuts between characters, so up to three bytes before the limit.
  return `(SELECT ${list} AS versioning_list FROM ${own} WHERE ${ofOwner.join(" AND ")}
    HAVING OCTET_LENGTH(versioning_list) + 2 < @@group_concat_max_len)`;
}
