import type { DeepPartial, EntityMetadata, EntityTarget, ObjectLiteral } from "typeorm";
import type { FieldPath } from "../../../decorators/field-path";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { checkChoice, checkOptionNames, invalidOption } from "../../base/options-check";
import type { Catalog } from "../../model/catalog";
import { valuesToRow } from "../../model/dehydrate";
import { type Field, pickFields } from "../../model/field";
import { toEntity } from "../../model/hydrate";
import type { Link } from "../../model/link";
import type { Table } from "../../model/table";
import { deleteDateOf } from "../rows/live-rows";
import { describeRelation, namedRelations, type Plan, type Step, stepAlong } from "../../model/relation-plan";
import type { Copy } from "./copies";
import { tableOfEntity } from "./named-record";
import { decodable, TableMatch } from "./table-match";

/** How the rows of one entity become rows of another. */
export interface MoveMapping<Source = ObjectLiteral, Target = ObjectLiteral> {
  /** For the target's extra columns, and written over those that match. */
  values?: DeepPartial<Target> | ((source: Source) => DeepPartial<Target> | Promise<DeepPartial<Target>>);
  /** Fields of the source that are not carried over. */
  drop?: readonly FieldPath<Source>[];
  /** `"fresh"` lets the target generate its keys. Default: `"keep"`; for children, what their parent does. */
  keys?: "keep" | "fresh";
  /** What becomes of soft-deleted rows and their mark. Default: `"skip"`; children are never skipped. */
  softDeleted?: "skip" | "keep" | "clear";
  /** One-to-many and one-to-one relations whose rows move along, each with the entity that takes them. */
  children?: { [Name in keyof Source & string]?: EntityTarget<ObjectLiteral> | MoveChildren<Item<Source[Name]>> };
}

/** Where the rows of one relation go when their parent moves, and how they are mapped. */
export interface MoveChildren<Source = ObjectLiteral> extends MoveMapping<Source> {
  /** The entity that takes the rows. */
  to: EntityTarget<ObjectLiteral>;
  /** Whether soft-deleted children keep their delete date. Default: `"keep"`. */
  softDeleted?: "keep" | "clear";
}

type Item<Value> = NonNullable<Awaited<Value>> extends readonly (infer Each)[] ? Each : NonNullable<Awaited<Value>>;

export const MAPPING_OPTIONS = ["values", "drop", "keys", "softDeleted", "children"];

/** Where the rows of one entity go, and which children follow them. */
export class Route implements Plan {
  readonly steps: Step[] = [];
  readonly unlinked: Link[] = [];
  readonly from: Table;
  readonly match: TableMatch;

  readonly #constants: State | undefined;

  constructor(
    private readonly catalog: Catalog,
    source: EntityMetadata,
    private readonly target: EntityMetadata,
    private readonly mapping: MoveMapping,
  ) {
    checkChoice("move()", "keys", mapping.keys, ["keep", "fresh"]);
    const from = tableOfEntity(catalog, source);
    this.from = from;
    const to = tableOfEntity(catalog, target);
    if (from === to) throw invalidOption("move()", `${source.name} and ${target.name} are in the same table`);

    const dropped = pickFields(catalog.fieldsOf(from), mapping.drop ?? [], source.name, "drop");
    const fields = catalog.fieldsOf(from).filter((field) => !dropped.includes(field) && isFieldOf(source, field));
    this.match = TableMatch.of(from, fields, to, catalog);
    const lacking = this.match.lacking(fields).map(({ path }) => path);
    if (lacking.length > 0) {
      throw new VersioningError(
        "SCHEMA_MISMATCH",
        `Cannot move ${source.name} to ${target.name}, which has no ${lacking.join(", ")}. Add that there, or pass ` +
          `drop: ${JSON.stringify(lacking)}.`,
      );
    }
    const { values = {} } = mapping;
    this.#constants = typeof values === "function" ? undefined : this.#rowOf(values);
    for (const [relation, given] of namedRelations(source, mapping.children ?? {}, "children")) {
      if (relation.isManyToOne || relation.isManyToMany) {
        throw invalidOption("move()", `${describeRelation(relation)} is only linked, so it cannot be among "children"`);
      }
      const route = this.#childRoute(relation.inverseEntityMetadata, given);
      this.steps.push(stepAlong(catalog, relation, () => route));
    }
  }

  /** Sets a copy's discriminator, and applies the options `softDeleted`, `keys` and `values` to it. */
  async adapt(copy: Copy): Promise<void> {
    const { catalog, from, target, mapping } = this;
    const { table, row } = copy;
    const { discriminatorColumn, discriminatorValue, tableType } = target;
    const discriminator = discriminatorColumn && table.column(discriminatorColumn.databaseName);
    if (discriminator && (tableType === "entity-child" || !(discriminator.name in row))) {
      row[discriminator.name] = discriminator.encode(discriminatorValue);
    }
    if (mapping.softDeleted === "clear") {
      const mark = deleteDateOf(from);
      for (const column of [deleteDateOf(table), mark && this.match.column(mark)]) if (column) row[column.name] = null;
    }
    if (mapping.keys === "fresh") {
      for (const { name, metadata } of table.primary) if (metadata.isGenerated) delete row[name];
    }
    const source = (): ObjectLiteral => toEntity(from, decodable(copy.source.row), catalog.fieldsOf(from));
    copy.set(this.#constants ?? this.#rowOf(await (mapping.values as (source: ObjectLiteral) => unknown)(source())));
    if (mapping.keys === "fresh") copy.dropUnchangedKeys([table.primary]);
  }

  #rowOf(values: unknown): State {
    return valuesToRow(this.match.table, this.catalog.fieldsOf(this.match.table), values);
  }

  #childRoute(source: EntityMetadata, given: unknown): Route {
    const isMapping = typeof given === "object" && given?.constructor?.name === "Object";
    const { to, ...mapping } = (isMapping ? given : { to: given }) as MoveChildren;
    if (!to) throw invalidOption("move()", `"children" must name the entity that takes the rows of ${source.name}`);
    checkOptionNames("move()", mapping, MAPPING_OPTIONS);
    checkChoice("move()", "softDeleted", mapping.softDeleted, ["keep", "clear"]);
    const target = this.catalog.metadataOf(to);
    // In a relation to itself, the children are moved like their parent, and so are theirs, to any depth.
    if (!isMapping && target === this.target && this.catalog.tableOf(source) === this.from) return this;
    return new Route(this.catalog, source, target, { ...mapping, keys: mapping.keys ?? this.mapping.keys });
  }
}

/** False, in a single-table hierarchy, for the fields of sibling classes and for the hidden discriminator column. */
function isFieldOf(metadata: EntityMetadata, { link, path, columns }: Field): boolean {
  if (metadata.tableType !== "entity-child") return true;
  const family = [metadata, ...metadata.childEntityMetadatas];
  if (link) return family.some((each) => each.findRelationWithPropertyPath(path));
  const [{ name, metadata: column }] = columns;
  if (column.isDiscriminator && column.isVirtual) return family.length > 1;
  return family.some((each) => each.findColumnWithDatabaseName(name));
}
