import type { EntityMetadata } from "typeorm";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import type { RecordCopied } from "../../capture/runtime/listeners";
import type { Runtime } from "../../capture/runtime/runtime";
import type { Catalog } from "../../model/catalog";
import { keyRow } from "../../model/dehydrate";
import { classOf, keyOfRow } from "../../model/hydrate";
import type { Table } from "../../model/table";
import { splitRecord } from "../../read/history/record";
import type { LiveRows } from "../rows/live-rows";
import { isOfClass } from "../rows/relation-plan";
import type { Copy } from "./copies";

/** A record that a caller named, of an entity that may be versioned or not. */
export class NamedRecord {
  readonly metadata: EntityMetadata;
  readonly table: Table;
  readonly #key: State;

  constructor(runtime: Runtime, record: unknown) {
    const { metadata, key } = splitRecord(runtime, record);
    this.metadata = metadata;
    this.table = tableOfEntity(runtime.catalog, metadata);
    this.#key = keyRow(this.table, this.table.recordKey, key);
  }

  /** Such as `Post 7`, for messages. */
  get name(): string {
    return `${this.metadata.name} ${this.table.keyText(this.#key, this.table.recordKey)}`;
  }

  async read(rows: LiveRows, action: string): Promise<State> {
    const { table, metadata } = this;
    const [row] = await rows.find(table, [this.#key], table.recordKey);
    if (row && isOfClass(table, row, metadata)) return row;
    throw new VersioningError(
      "RECORD_NOT_FOUND",
      `Cannot ${action}: it has no row. It may have been deleted or moved.`,
    );
  }
}

export function tableOfEntity(catalog: Catalog, metadata: EntityMetadata): Table {
  const table = catalog.tableOf(metadata);
  if (table) return table;
  throw new VersioningError("INVALID_ARGUMENT", `${metadata.name} is a view. Give the entity of a table.`);
}

/** What listeners are told of a written copy. */
export function eventOf(copy: Copy): RecordCopied {
  const [source, target] = [copy.source, copy].map(({ table, row }) => ({
    entity: classOf(table, row).name,
    key: keyOfRow(table.primary, row),
  }));
  return { source, target };
}
