import type { ObjectLiteral } from "typeorm";
import type { CloneHook } from "../../../decorators/cloneable";
import { grouped } from "../../base/grouped";
import type { Catalog } from "../../model/catalog";
import { toEntity } from "../../model/hydrate";
import { addLinks } from "../../store/table-rows";
import { editAsEntity } from "../rows/edit-as-entity";
import type { Copy } from "./copies";
import type { TargetTransaction } from "./destination";
import { decodable, prepareDecoding } from "./table-match";
import { readBack } from "./write-copies";

export type HooksOf = (copy: Copy) => CloneHook[];

/** The record that a copy is made from, with its ignored and unselected columns. */
export function sourceEntity(catalog: Catalog, { source: { table, row } }: Copy): ObjectLiteral {
  return toEntity(table, decodable(row), catalog.fieldsOf(table));
}

/** Shows each copy to its hooks as an entity, and takes over what they change. The rest stays as it is stored. */
export async function runBefore(
  from: Catalog,
  { writer, manager }: Pick<TargetTransaction, "writer" | "manager">,
  copies: Copy[],
  hooksOf: HooksOf,
): Promise<void> {
  const hooked = copies.filter((copy) => hooksOf(copy).length > 0);
  await prepareDecoding(writer.db, hooked);
  for (const copy of hooked) {
    const { table } = copy;
    const fields = writer.runtime.catalog.fieldsOf(table);
    const shown = { ...decodable(copy.row) };
    for (const { name } of copy.references.flatMap(({ columns }) => columns)) delete shown[name];
    const changes = await editAsEntity(table, fields, shown, async (entity) => {
      const event = { source: sourceEntity(from, copy), copy: entity, isChild: copy.depth > 0, manager };
      for (const hook of hooksOf(copy)) await hook(event);
    });
    copy.set(changes);
  }
}

/** Shows each written copy to its hooks as it was stored. */
export async function runAfter(
  from: Catalog,
  { writer, manager }: Pick<TargetTransaction, "writer" | "manager">,
  copies: Copy[],
  hooksOf: HooksOf,
): Promise<void> {
  const { db, runtime } = writer;
  const hooked = copies.filter((copy) => hooksOf(copy).length > 0);
  await readBack(db, hooked);
  for (const [table, group] of grouped(hooked, (copy) => copy.table)) {
    const links = runtime.catalog.linksOf(table);
    await addLinks(
      db,
      links,
      group.map(({ row }) => row),
    );
  }
  await prepareDecoding(db, hooked);
  for (const copy of hooked) {
    const entity = toEntity(copy.table, decodable(copy.row), runtime.catalog.fieldsOf(copy.table));
    const event = { source: sourceEntity(from, copy), copy: entity, isChild: copy.depth > 0, manager };
    for (const hook of hooksOf(copy)) await hook(event);
  }
}
