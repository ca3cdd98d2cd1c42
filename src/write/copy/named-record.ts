import type { EntityMetadata } from "typeorm";
import { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { type CallScope, reading } from "../../capture/entry/scope";
import type { RecordCopied } from "../../capture/runtime/listeners";
import type { Catalog } from "../../model/catalog";
import { givenKey } from "../../model/given-key";
import { classOf, keyOfRow } from "../../model/hydrate";
import type { Table } from "../../model/table";
import { checkHasTenants } from "../../model/tenant";
import { findRecord, keyTaken, splitRecord } from "../../read/history/record";
import { rowKey } from "../../read/history/stored-key";
import type { LiveRows } from "../rows/live-rows";
import { isOfClass } from "../../model/relation-plan";
import type { Copy } from "./copies";

/** A record that a caller named, of an entity that may be versioned or not. */
export class NamedRecord {
  private constructor(
    readonly metadata: EntityMetadata,
    readonly table: Table,
    private readonly key: State,
  ) {}

  /** `verb` completes "Cannot … Post 7". */
  static async of(scope: CallScope, record: unknown, verb: string): Promise<NamedRecord> {
    const { metadata, key, which } = splitRecord(scope.runtime, record);
    const table = tableOfEntity(scope.runtime.catalog, metadata);
    checkHasTenants(scope.tenant, table, verb);
    if (record instanceof EntityVersion || which.version) {
      const found = await findRecord(scope, record, { mode: "master" });
      if (found.superseded) throw keyTaken(found, `${verb} ${found.model.describe(found.entityId)}`);
      return new NamedRecord(metadata, table, found.model.rowOfId(found.entityId));
    }
    const given = givenKey(table, table.recordKey, key);
    const exact = given.times.size > 0 ? await reading(scope, (db) => rowKey(db, table, given), "master") : undefined;
    return new NamedRecord(metadata, table, exact ?? given.row);
  }

  /** Such as `Post 7`, for messages. */
  get name(): string {
    return `${this.metadata.name} ${this.table.keyText(this.key, this.table.recordKey)}`;
  }

  async read(rows: LiveRows, action: string): Promise<State> {
    const { table, metadata } = this;
    const [row] = await rows.find(table, [this.key], table.recordKey);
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
