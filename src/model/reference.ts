import type { State, StoredValue } from "../../entities/state";
import { VersioningError } from "../base/errors";
import type { RelationMetadata } from "../base/typeorm/metadata";
import type { Column } from "./column";
import type { Link } from "./link";
import type { Model } from "./model";
import { keyText, type Table } from "./table";

/** The owning side of a relation: how a row refers to another, in its own columns or in its list of links. */
export class Reference {
  readonly link: Link | undefined;
  /** None for a many-to-many. */
  readonly columns: Column[];
  /** The columns of the target, in the order of `columns` or of a link's parts. */
  readonly referenced: Column[];
  /** Its members of a state. */
  readonly keys: string[];

  constructor({ table, allFields }: Model, relation: RelationMetadata, target: Table) {
    this.link = allFields.find(({ path }) => path === relation.propertyPath)?.link;
    const own = this.link ? [] : relation.joinColumns;
    this.columns = table.named(own);
    this.referenced = this.link?.target.referenced ?? target.named(own.map((each) => each.referencedColumn!));
    this.keys = (this.link ? [this.link] : this.columns).map(({ name }) => name);
  }

  /** The relation of a model that has this property path. */
  static named(model: Model, path: string, target: Table): Reference {
    const { metadata, entityName } = model;
    const relation = [metadata, ...metadata.childEntityMetadatas]
      .map((each) => each.findRelationWithPropertyPath(path))
      .find((each) => each?.isOwning);
    if (relation) return new Reference(model, relation, target);
    throw new VersioningError(
      "SCHEMA_MISMATCH",
      `This draft sets ${entityName}.${path}, which is no longer a relation of that entity. Make a new draft.`,
    );
  }

  /** The members by which `row` refers to `target`, and for a many-to-many to its other targets too. */
  to(target: State, row: State): State {
    const parts = this.referenced.map(({ name }) => target[name]);
    if (!this.link) return Object.fromEntries(this.columns.map(({ name }, at) => [name, parts[at]]));
    const others = this.without(target, row)[this.link.name] as StoredValue[];
    return { [this.link.name]: [...others, parts.length === 1 ? parts[0] : parts] };
  }

  /** The members of `row` once it has let go of `target`. */
  without(target: State, row: State): State {
    const { link } = this;
    if (!link) return Object.fromEntries(this.columns.map(({ name }) => [name, null]));
    const text = keyText(this.referenced.map(({ name }) => target[name]));
    const entries = (row[link.name] ?? []) as StoredValue[];
    return { [link.name]: entries.filter((entry) => keyText(link.partsOf(entry)) !== text) };
  }
}
