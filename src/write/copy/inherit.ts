import type { State, StoredValue } from "../../../entities/state";
import { grouped } from "../../base/grouped";
import { LOADED_CHARACTERS, PAGE_SIZE, pagesOf } from "../../base/sql/pages";
import type { WriteScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import type { ForeignKey } from "../../model/table";
import { tenantOf } from "../../model/tenant";
import type { NewVersion } from "../../model/version-store";
import { iterate } from "../../read/history/history";
import { patchOn } from "../../store/patches";
import { spanOf } from "../../store/reuses";
import { loadedSize } from "../../store/sizes";
import type { RowGraph } from "../rows/row-graph";
import type { Copy } from "./copies";
import { KeyHasHistory } from "./unused-keys";

/** Gives each written copy the history of its source up to the copied version, under the keys of the copies. */
export async function inheritHistories(
  work: WriteScope,
  graph: RowGraph,
  copies: Copy[],
  action: string,
): Promise<void> {
  const { db, operation } = work;
  const copyOf = new Map(copies.map((copy) => [copy.source, copy]));
  const rewired = (key: ForeignKey, row: State): State => {
    const to = copyOf.get(graph.target(key, row)!);
    return Object.fromEntries(to ? key.columns.map(({ name }, at) => [name, to.row[key.referenced[at].name]]) : []);
  };
  const translate = (model: Model, state: State): State => {
    const result: State = { ...state };
    for (const key of model.table.foreignKeys) Object.assign(result, rewired(key, state));
    for (const link of model.links.filter(({ name }) => Array.isArray(state[name]))) {
      const rows = (state[link.name] as StoredValue[]).map((entry) => link.rowOf(state, entry));
      result[link.name] = rows.map((row) => link.entryOf({ ...row, ...rewired(link.target, row) }));
    }
    return result;
  };

  const versioned = copies.filter(({ source }) => source.version);
  for (const [model, group] of grouped(versioned, ({ table }) => table.model!)) {
    const { store, entityType } = model;
    await checkNoHistory(work, model, group, action);
    const inherited: NewVersion[] = [];
    let size = 0;
    for (const { row, source } of group) {
      const upTo = source.version!;
      const key = Object.fromEntries([...model.table.primary, ...model.key].map(({ name }) => [name, row[name]]));
      const own = { entityType, entityId: model.idOf(row) };
      let base: { version: number; state: State } | undefined;
      const original = { model, entityId: upTo.entityId, span: await spanOf(db, model, upTo.entityId, upTo.id) };
      for await (const each of iterate(work, original, { to: upTo.version ?? upTo.createdAt })) {
        const { version, event, changesetId, comment, metadata, label, pinned, actorType, actorId } = each;
        const state = { ...translate(model, each.state), ...key };
        const previous = each.previous && translate(model, each.previous);
        const tenantKey = tenantOf(model, state) ?? each.tenantKey ?? null;
        if (base && tenantOf(model, base.state) !== tenantOf(model, state)) base = undefined;
        const stored = patchOn(model.options.storage === "diff" ? base : undefined, version!, state);
        if (stored.baseVersion === null) base = { version: version!, state };
        const actor = actorId === null ? null : { type: actorType, id: actorId };
        const origin = { sourceId: each.id, inheritedAt: each.createdAt, changesetId, actor, tenantKey };
        inherited.push({ ...own, version, event, previous, comment, metadata, label, pinned, ...origin, ...stored });
        size += loadedSize(stored.state, previous);
        if (inherited.length < PAGE_SIZE && size < LOADED_CHARACTERS) continue;
        await store.insert(db, inherited.splice(0), operation.context);
        size = 0;
      }
    }
    await store.insert(db, inherited, operation.context);
  }
}

async function checkNoHistory({ db }: WriteScope, model: Model, copies: Copy[], action: string): Promise<void> {
  for (const ids of pagesOf(copies.map(({ row }) => model.idOf(row)))) {
    const [taken] = (await model.store.heads(db, model.entityType, ids)).keys();
    if (taken !== undefined) throw new KeyHasHistory(model, taken, action);
  }
}
