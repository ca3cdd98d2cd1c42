import type { State, StoredValue } from "../../../entities/state";
import { pagesOf } from "../../base/sql/pages";
import type { Link } from "../../model/link";
import { keyText } from "../../model/table";
import { readByKeys } from "../../store/table-rows";
import type { Operation } from "./operation";

/**
 * Notes the owners of `inserted` junction rows that another transaction committed after the owners were locked. What
 * such an owner was before is what it is now, less those links, which nobody else can see yet.
 */
export async function noteLateOwners(operation: Operation, link: Link, inserted: readonly State[]): Promise<void> {
  const { parent, columns, referenced } = link.owner;
  const model = parent.model!;
  const touched = operation.touched(model);
  const ownerOf = (row: State): State =>
    Object.fromEntries(referenced.map(({ name }, place) => [name, row[columns[place].name]]));
  const isByPrimaryKey = parent.primary.every((column) => referenced.includes(column));
  const late = inserted.filter((row) => !isByPrimaryKey || !touched.knows(ownerOf(row)));
  const linkText = (owner: State, entry: StoredValue): string => keyText([parent.keyText(owner, referenced), entry]);
  const added = new Set(late.map((row) => linkText(ownerOf(row), link.entryOf(row))));
  const owners = new Map(late.map((row) => [parent.keyText(row, columns), ownerOf(row)]));

  for (const page of pagesOf([...owners.values()])) {
    const locked = await readByKeys(operation.db, parent, page, {
      by: referenced,
      locking: parent.dialect.lock("values"),
      links: model.links,
    });
    for (const owner of locked) {
      owner[link.name] = (owner[link.name] as StoredValue[]).filter((entry) => !added.has(linkText(owner, entry)));
    }
    await touched.noteBefore(locked, false, { withLinks: true });
  }
}
