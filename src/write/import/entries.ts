import type { EntityTarget, ObjectLiteral } from "typeorm";
import type { State } from "../../../entities/state";
import { type Annotations, checkAnnotations } from "../../base/annotations";
import { checkOptionNames } from "../../base/options-check";
import { dataSourceOf } from "../../base/typeorm/metadata";
import type { Actor } from "../../base/version-context";
import { masked } from "../../capture/record/policy";
import type { Runtime } from "../../capture/runtime/runtime";
import { storedActor } from "../../model/actor";
import { valuesToRow } from "../../model/dehydrate";
import { givenKey } from "../../model/given-key";
import type { Model } from "../../model/model";
import { tenantOf } from "../../model/tenant";
import { entryChangesetId, type Incoming, instantOf, isObject } from "./incoming";
import { badInput } from "./json-values";

const EVENTS = ["create", "update", "delete", "softDelete", "recover", "baseline", "snapshot"] as const;

/** A version from before this package kept the history. */
export interface ImportEntry extends Annotations {
  /** A class, or an entity's name. */
  entity: EntityTarget<ObjectLiteral>;
  /** As in `[Entity, key]`. Default: the key in `values`. */
  key?: unknown;
  /** What happened to the record. */
  event: (typeof EVENTS)[number];
  /** The record after the event, as the entity holds it. What is left out is unknown. A deletion needs none. */
  values?: ObjectLiteral;
  /** A Date, or ISO 8601 text with its zone. */
  createdAt: Date | string;
  /** Who did it. Default: nobody. */
  actor?: Actor | null;
  /** Spares the version from retention. */
  pinned?: boolean;
}

/** An entry in the database's terms. `row` has the key, and may have columns that are not versioned. */
export interface StoredEntry extends Partial<Pick<Incoming, "actor" | "pinned" | "trashedAt" | "before">>, Annotations {
  event: ImportEntry["event"];
  createdAt: Date;
  row: State;
  /** What tells it from the other entries of its key, in every run. */
  distinction: unknown[];
}

export function fromStored(model: Model, place: string, entry: StoredEntry): Incoming {
  const { event, createdAt, row, before, actor = null, pinned = false, trashedAt = null } = entry;
  const { comment = null, metadata = null, label = null } = entry;
  checkAnnotations(place, entry);
  const key = { store: model.store, model, entityType: model.entityType, entityId: model.idOf(row) };
  const state = masked(model, model.stateOf(row));
  return {
    ...{ ...key, place, event, state, createdAt, actor, comment, metadata, label, pinned, trashedAt },
    previous: null,
    before: before && masked(model, model.stateOf(before)),
    changesetId: entryChangesetId(key, entry.distinction),
    tenantKey: tenantOf(model, state),
  };
}

/** A clock may be a little ahead. More would drag the times of the record's later versions along. */
const CLOCK_SKEW = 60_000;

export function isInFuture(time: Date): boolean {
  return time.getTime() > Date.now() + CLOCK_SKEW;
}

const REMEMBERED_KEYS = 100_000;

/** Checks the entries of one run. */
export class EntryReader {
  /** For the latest keys: the time of the last entry, and how many in a row have had that time. */
  readonly #ties = new Map<string, { time: number; count: number }>();

  constructor(private readonly runtime: Runtime) {}

  read(place: string, given: Record<string, unknown>): Incoming {
    const names = ["entity", "key", "event", "values", "createdAt", "actor", "comment", "metadata", "label", "pinned"];
    checkOptionNames(place, given, names);
    const {
      entity,
      key,
      event,
      values = {},
      actor,
      comment,
      metadata,
      label,
      pinned,
    } = given as unknown as ImportEntry;
    const { catalog } = this.runtime;
    const model = (typeof entity === "string" && catalog.modelOfType(entity)) || catalog.modelOf(entity);
    const { table } = model;
    if (!EVENTS.includes(event)) throw badInput(place, `needs one of ${EVENTS.join(", ")} as its "event"`);
    const createdAt = instantOf(given.createdAt);
    if (!createdAt) throw badInput(place, `needs a Date, or an ISO 8601 time with its zone, as its "createdAt"`);
    if (isInFuture(createdAt)) throw badInput(place, `has a "createdAt" in the future`);
    if (!isObject(values) || (given.values === undefined && event !== "delete")) {
      throw badInput(place, `needs an object as its "values"`);
    }
    if (typeof (pinned ?? false) !== "boolean") throw badInput(place, `needs true or false as its "pinned"`);

    const row = valuesToRow(table, model.allFields, values);
    const keyRow = givenKey(table, model.key, key ?? values).row;
    if (model.key.some((column) => column.name in row && !column.same(row[column.name], keyRow[column.name]))) {
      throw badInput(place, `has another key in its "values" than in its "key"`);
    }
    for (const column of model.columns.filter(({ name }) => name in row)) {
      const value = row[column.name];
      if (column.fit(value) !== undefined) continue;
      throw badInput(
        place,
        `has a value for "${column.metadata.propertyPath}", whose column ${column.problemWith(value)}`,
      );
    }
    const { discriminatorColumn, discriminatorValue } =
      typeof entity === "string" && catalog.modelOfType(entity) ? model.metadata : catalog.metadataOf(entity);
    if (discriminatorColumn && discriminatorValue) row[discriminatorColumn.databaseName] ??= discriminatorValue;

    const time = createdAt.getTime();
    return fromStored(model, place, {
      ...{ event, createdAt, comment, metadata, label, pinned },
      row: { ...row, ...keyRow },
      actor: storedActor(dataSourceOf(model.metadata), catalog, actor),
      distinction: [time, event, this.#turnAt(`${model.entityType} ${model.idOf(keyRow)}`, time)],
    });
  }

  #turnAt(key: string, time: number): number {
    const last = this.#ties.get(key);
    const count = last?.time === time ? last.count + 1 : 0;
    this.#ties.delete(key);
    this.#ties.set(key, { time, count });
    if (this.#ties.size > REMEMBERED_KEYS) this.#ties.delete(this.#ties.keys().next().value!);
    return count;
  }
}
