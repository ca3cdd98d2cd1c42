import type { EntityMetadata } from "typeorm";
import type { CloneableOptions, CloneHook, FileCopier } from "../../../decorators/cloneable";
import type { Catalog } from "../../model/catalog";
import { type Field, pickFields } from "../../model/field";
import { classOf } from "../../model/hydrate";
import type { GraphRow } from "../rows/row-graph";
import { declarationsOf } from "./declarations";

/** How one record is cloned. Its fields are those of the source. */
export interface Rules {
  exempt: Field[];
  files: Map<Field, FileCopier | undefined>;
  before: CloneHook[];
  after: CloneHook[];
}

/** Combines what entities declare with the options of a call, of which only the hooks reach the children. */
export function cloneRules(catalog: Catalog, call: CloneableOptions): (node: GraphRow) => Rules {
  const [ofRoot, ofChildren] = [new Map<EntityMetadata, Rules>(), new Map<EntityMetadata, Rules>()];
  return ({ table, row, depth }) => {
    const metadata = classOf(table, row);
    const known = depth === 0 ? ofRoot : ofChildren;
    if (!known.has(metadata)) {
      const { beforeClone, afterClone } = call;
      const all = [...declarationsOf(metadata), depth === 0 ? call : { beforeClone, afterClone }];
      const pick = (paths: unknown, option: string): Field[] =>
        pickFields(catalog.fieldsOf(table), paths, metadata.name, option);
      const files = all.flatMap((each) => Object.entries(each.files ?? {}));
      known.set(metadata, {
        exempt: all.flatMap(({ except = [] }) => pick(except, "except")),
        files: new Map(files.flatMap(([path, copier]) => pick([path], "files").map((field) => [field, copier]))),
        before: all.flatMap((each) => each.beforeClone ?? []),
        after: all.flatMap((each) => each.afterClone ?? []),
      });
    }
    return known.get(metadata)!;
  };
}
