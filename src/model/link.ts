import type { State, StoredValue } from "../../entities/state";
import type { RelationMetadata } from "../base/typeorm/metadata";
import type { ForeignKey, Table } from "./table";

/** The owning side of a many-to-many. A state lists its targets' keys under `name`, in the database's order. */
export class Link {
  /** The junction table's name. */
  readonly name: string;

  constructor(
    readonly relation: RelationMetadata,
    readonly junction: Table,
    /** From the junction table to the owner. */
    readonly owner: ForeignKey,
    /** From the junction table to the linked entity. */
    readonly target: ForeignKey,
  ) {
    this.name = junction.metadata.tableName;
  }

  /** The entry for a junction row: the target's key, or a list of its parts. */
  entryOf(row: State): StoredValue {
    const parts = this.target.columns.map(({ name }) => row[name]);
    return parts.length === 1 ? parts[0] : parts;
  }

  partsOf(entry: StoredValue): StoredValue[] {
    return Array.isArray(entry) ? entry : [entry];
  }

  /** The junction row for one of an owner's entries. */
  rowOf(owner: State, entry: StoredValue): State {
    const row: State = {};
    this.owner.columns.forEach(({ name }, index) => (row[name] = owner[this.owner.referenced[index].name]));
    this.target.columns.forEach(({ name }, index) => (row[name] = this.partsOf(entry)[index]));
    return row;
  }
}
