import type { EntityMetadata } from "typeorm";
import type { State, StoredValue } from "../../../../entities/state";
import { VersioningError } from "../../../base/errors";
import type { RelationMetadata } from "../../../base/typeorm/metadata";
import type { Catalog } from "../../../model/catalog";
import type { Column } from "../../../model/column";
import type { Link } from "../../../model/link";
import type { Model } from "../../../model/model";
import { describeRelation, isOfClass, namedRelations } from "../../../model/relation-plan";
import { keyText } from "../../../model/table";

/** A relation of any kind. Two records are related while the `near` end of one and the `far` end of the other share a key. */
export interface Join {
  relation: RelationMetadata;
  /** Of the related records. */
  model: Model;
  near: End;
  far: End;
  /** The relations to follow from the related records. */
  joins: Join[];
}

/** Where a state holds the keys of a relation: in `columns`, or in the list of a `link` to those columns. */
export interface End {
  columns: Column[];
  link?: Link;
}

/** The parts of keys, by a text that is equal for equal keys. */
export type Keys = Map<string, StoredValue[]>;

/**
 * What an option in the shape of TypeORM's `relations` asks `call` to follow from the records of `model`.
 * `unversioned` is what to do about a relation that history does not hold.
 */
export function joinsOf(
  catalog: Catalog,
  call: string,
  model: Model,
  relations: unknown,
  unversioned: "refuse" | "skip" = "refuse",
): Join[] {
  const follow = (from: Model, metadata: EntityMetadata, given: unknown, outer: unknown[]): Join[] => {
    if (outer.includes(given)) {
      throw new VersioningError("INVALID_OPTION", `${call}: "relations" contains itself. Nest it as deep as needed.`);
    }
    return namedRelations(metadata, given, "relations").flatMap(([relation, nested]) => {
      if (nested === false) return [];
      const join = joinAlong(catalog, call, from, relation);
      if (typeof join === "string") {
        if (unversioned === "skip") return [];
        throw new VersioningError(
          "NOT_VERSIONED",
          `${call} cannot follow ${describeRelation(relation)}: no history of ${join} holds that relation. ` +
            `Version it, or leave it out of "relations".`,
        );
      }
      if (nested !== true) join.joins = follow(join.model, relation.inverseEntityMetadata, nested, [...outer, given]);
      return join;
    });
  };
  return relations === undefined ? [] : follow(model, model.metadata, relations, []);
}

/** For a relation that history does not hold, gives the name of the entity that lacks it. */
function joinAlong(catalog: Catalog, call: string, from: Model, relation: RelationMetadata): Join | string {
  const cannot = `${call} cannot follow ${describeRelation(relation)}`;
  const owning = relation.isOwning ? relation : relation.inverseRelation;
  if (!owning?.isOwning) {
    throw new VersioningError("NOT_SUPPORTED", `${cannot}: neither of its sides has a join column in a table.`);
  }
  const model = catalog.tableOf(relation.inverseEntityMetadata)?.model;
  if (!model) return relation.inverseEntityMetadata.name;

  const [owner, target] = relation.isOwning ? [from, model] : [model, from];
  const link = owner.fields.find(({ path }) => path === owning.propertyPath)?.link;
  if (owning.isManyToMany && !link) return owner.entityName;
  const columns =
    link?.target.referenced ?? target.table.named(owning.joinColumns.map((each) => each.referencedColumn!));
  const refers: End = link ? { columns, link } : { columns: owner.table.named(owning.joinColumns) };
  if (!link && !refers.columns.every((column) => owner.columns.includes(column))) return owner.entityName;
  if (!columns.every((column) => target.columns.includes(column))) return target.entityName;
  const [near, far] = relation.isOwning ? [refers, { columns }] : [{ columns }, refers];
  return { relation, model, near, far, joins: [] };
}

/** The members of a state that hold an end. */
export function membersOf({ columns, link }: End): string[] {
  return link ? [link.name] : columns.map(({ name }) => name);
}

/** The keys that a state of any age holds at an end. One that lacks the member, as after a redaction, holds none. */
export function keysAt({ columns, link }: End, state: State): Keys {
  const entries = link && state[link.name];
  const stored = link
    ? (Array.isArray(entries) ? entries : []).map((entry) => link.partsOf(entry))
    : [columns.map(({ name }) => state[name] ?? null)];
  const keys = stored
    .filter((parts) => parts.length === columns.length && !parts.includes(null))
    .map((parts) => parts.map((part, index) => columns[index].fit(part) ?? part));
  return new Map(keys.map((parts) => [keyText(parts), parts]));
}

const IGNORING_CASE = new Intl.Collator("en", { sensitivity: "base" });

/** Whether a collation that ignores case, accents and trailing spaces takes the texts of two keys for the same. */
export function isSpelling(first: string, second: string): boolean {
  return IGNORING_CASE.compare(first.trimEnd(), second.trimEnd()) === 0;
}

/** The keys that lead away from a state. In a hierarchy of classes, not each has the relation. */
export function nearKeys({ relation, near }: Join, from: Model, state: State): Keys {
  return isOfClass(from.table, state, relation.entityMetadata) ? keysAt(near, state) : (new Map() as Keys);
}

/** The keys that lead to a state of a related record. */
export function farKeys({ relation, far, model }: Join, state: State): Keys {
  return isOfClass(model.table, state, relation.inverseEntityMetadata) ? keysAt(far, state) : (new Map() as Keys);
}
