import type { EntityMetadata } from "typeorm";
import type { State } from "../../entities/state";
import { VersioningError } from "../base/errors";
import type { RelationMetadata } from "../base/typeorm/metadata";
import type { Catalog } from "./catalog";
import type { Column } from "./column";
import { classOf } from "./hydrate";
import type { Link } from "./link";
import type { ForeignKey, Table } from "./table";

/** The relations that are followed from a row. */
export interface Plan {
  steps: Step[];
  /** Its own many-to-many relations that are left out. */
  unlinked: Link[];
}

/** The way from rows to their children, or to the junction rows that link others to them. */
export interface Step {
  relation: RelationMetadata;
  key: ForeignKey;
  /** The rows of `table` that hold in `far` what a row holds in `near`. */
  table: Table;
  near: Column[];
  far: Column[];
  /** Set where `table` is a junction. */
  link?: Link;
  planFor(row: State): Plan;
}

export const ALONE: Plan = { steps: [], unlinked: [] };

/** Turns `relations` options into plans. */
export class Planner {
  readonly #declared = new Map<EntityMetadata, Plan>();

  /** `defaultsOf` gives the relations that an entity takes along when none are named for it. */
  constructor(
    private readonly catalog: Catalog,
    private readonly defaultsOf: (metadata: EntityMetadata) => unknown = () => undefined,
  ) {}

  plan(metadata: EntityMetadata, relations: unknown): Plan {
    if (relations === undefined) {
      if (!this.#declared.has(metadata)) {
        this.#declared.set(metadata, this.plan(metadata, this.defaultsOf(metadata) ?? {}));
      }
      return this.#declared.get(metadata)!;
    }
    const plan: Plan = { steps: [], unlinked: [] };
    for (const [relation, nested] of namedRelations(metadata, relations, "relations")) {
      if (nested === false) {
        if (relation.isManyToManyOwner) plan.unlinked.push(linkOfRelation(this.catalog, relation));
        continue;
      }
      const explicit = nested === true ? undefined : this.plan(relation.inverseEntityMetadata, nested);
      // A row holds these itself. What lies beyond them belongs to records that are only linked.
      if (relation.isManyToOne || relation.isManyToManyOwner) continue;
      const step = stepAlong(this.catalog, relation, (row) =>
        step.link ? ALONE : (explicit ?? this.plan(classOf(step.table, row), undefined)),
      );
      plan.steps.push(step);
    }
    return plan;
  }
}

/** The relations that an option shaped like TypeORM's `relations` names, each with what is given for it. */
export function namedRelations(
  metadata: EntityMetadata,
  given: unknown,
  option: string,
  prefix = "",
): [RelationMetadata, unknown][] {
  if (typeof given !== "object" || given === null || Array.isArray(given)) {
    throw new VersioningError(
      "INVALID_OPTION",
      `"${option}" for ${metadata.name} must be an object with a property for each relation.`,
    );
  }
  const family = [metadata, ...metadata.childEntityMetadatas];
  const relations = family.flatMap((each) => each.relations);
  return Object.entries(given).flatMap(([property, nested]): [RelationMetadata, unknown][] => {
    const path = prefix + property;
    const relation = relations.find((each) => each.propertyPath === path);
    if (relation) return nested === undefined ? [] : [[relation, nested]];
    if (family.some((each) => each.hasEmbeddedWithPropertyPath(path))) {
      return namedRelations(metadata, nested, option, `${path}.`);
    }
    const known = [...new Set(relations.map((each) => each.propertyPath))].join(", ") || "it has none";
    throw new VersioningError(
      "UNKNOWN_FIELD",
      `"${option}" names "${path}", which is not among the relations of ${metadata.name}: ${known}.`,
    );
  });
}

/** For any relation but a many-to-one and the owning side of a many-to-many. */
export function stepAlong(catalog: Catalog, relation: RelationMetadata, planFor: Step["planFor"]): Step {
  const link = relation.isManyToMany ? linkOfRelation(catalog, relation.inverseRelation!) : undefined;
  const owning = relation.isOneToOneOwner ? relation : relation.inverseRelation;
  const holder = owning && catalog.tableOf(owning.entityMetadata);
  const key =
    link?.target ??
    holder?.foreignKeys.find(
      ({ columns, parent }) =>
        parent === catalog.tableOf(owning!.inverseEntityMetadata) &&
        columns.length === owning!.joinColumns.length &&
        holder.named(owning!.joinColumns).every((column) => columns.includes(column)),
    );
  if (!key) {
    throw new VersioningError(
      "NOT_SUPPORTED",
      `Cannot follow ${describeRelation(relation)}: neither of its sides has a join column in a table.`,
    );
  }
  return relation.isOneToOneOwner
    ? { relation, key, table: key.parent, near: key.columns, far: key.referenced, planFor }
    : { relation, key, table: key.child, near: key.referenced, far: key.columns, link, planFor };
}

export function describeRelation(relation: RelationMetadata): string {
  return `${relation.entityMetadata.name}.${relation.propertyPath}`;
}

/** Whether a row is of this class of its table's hierarchy, or of one below it. */
export function isOfClass(table: Table, row: State, metadata: EntityMetadata): boolean {
  if (metadata.tableType !== "entity-child") return true;
  return [metadata, ...metadata.childEntityMetadatas].includes(classOf(table, row));
}

function linkOfRelation(catalog: Catalog, owning: RelationMetadata): Link {
  const fields = catalog.fieldsOf(catalog.tableOf(owning.entityMetadata)!);
  return fields.find(({ path }) => path === owning.propertyPath)!.link!;
}
