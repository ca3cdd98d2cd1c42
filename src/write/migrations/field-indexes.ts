import type { QueryRunner } from "typeorm";
import { dataSourceOf } from "../../base/typeorm/metadata";
import { reading } from "../../capture/entry/scope";
import { runtimeOf } from "../../capture/runtime/runtime";
import { indexPrefixOf, SIDES } from "../../model/field-index";
import type { VersionStore } from "../../model/version-store";

/** Statements, and those that reverse them when they are run from the last to the first. */
export interface SchemaChange {
  up: string[];
  down: string[];
}

/**
 * What it takes to give a version table the indexes that `indexed` asks for, and to drop those that it has ceased to
 * ask for. `isNew` is for a table that statements which have not run yet are going to create.
 */
export function indexChanges(runner: QueryRunner, store: VersionStore, isNew = false): Promise<SchemaChange> {
  const runtime = runtimeOf(dataSourceOf(runner));
  const { lookups } = runtime.dialect.states;
  const models = runtime.catalog.models.filter((model) => model.store === store);
  const wanted = models.flatMap(({ indexes }) => indexes).flatMap((index) => SIDES.map((side) => index[side]));
  return reading({ runtime, manager: runner.manager }, async (db) => {
    const existing = isNew ? [] : await lookups.list(db, store);
    const unwanted = existing.filter(
      (name) =>
        models.some((model) => name.startsWith(indexPrefixOf(model))) && !wanted.some((each) => each.name === name),
    );
    const missing = wanted.filter(({ name }) => !existing.includes(name));
    const definitions: string[] = [];
    for (const name of unwanted) definitions.push(...(await lookups.definition(db, store, name)));
    return {
      up: [
        ...unwanted.flatMap((name) => lookups.drop(store, name)),
        ...(missing.length > 0 ? lookups.create(store, missing) : []),
      ],
      down: [...missing.flatMap(({ name }) => lookups.drop(store, name)), ...definitions].reverse(),
    };
  });
}
