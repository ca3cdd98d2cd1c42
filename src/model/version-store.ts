import type { EntityMetadata } from "typeorm";
import type { EntityVersion, VersionEvent } from "../../entities/entity-version";
import type { State } from "../../entities/state";
import { FORMAT } from "../../entities/version-schema";
import { VersioningError } from "../base/errors";
import type { Connection } from "../base/sql/connection";
import { pagesBySize } from "../base/sql/pages";
import { join, Parameter, raw, Sql, sql } from "../base/sql/sql";
import { dataSourceOf } from "../base/typeorm/metadata";
import type { VersionContext } from "../base/version-context";
import type { StoredActor } from "./actor";
import { NULL } from "./column";
import type { Dialect, Head } from "./dialect";
import { tableName } from "./table";
import type { VersionAccess, VersionTable } from "./version-access";

/** Of a state as JSON. */
export const MAX_STATE_LENGTH = 100_000_000;

/** A row for the version table. With `baseVersion`, `state` is the patch. */
export interface NewVersion {
  entityType: string;
  entityId: string;
  version: number | null;
  event: VersionEvent;
  state: State;
  previous: State | null;
  changesetId: string;
  /** What `tenantOf()` gives for its whole state. */
  tenantKey: string | null;
  actor?: StoredActor | null;
  comment?: string | null;
  metadata?: Record<string, unknown> | null;
  label?: string | null;
  pinned?: boolean;
  sourceId?: string | null;
  baseVersion?: number | null;
  /** The `createdAt` of the record's head. */
  notBefore?: string;
  /** For a branch's copy of an earlier version: when that was made. */
  inheritedAt?: Date;
}

export interface ExtraColumn {
  property: string;
  value(context: VersionContext): unknown;
}

const COLUMNS = [
  "entity_type",
  "entity_id",
  "version",
  "event",
  "state",
  "previous",
  "changeset_id",
  "actor_type",
  "actor_id",
  "tenant_key",
  "comment",
  "metadata",
  "label",
  "pinned",
  "source_id",
  "base_version",
  "inherited",
  "created_at",
].map(raw);
const [TRUE, FALSE] = [raw("TRUE"), raw("FALSE")];

/** One version table. */
export class VersionStore implements VersionTable {
  readonly sql: Sql;
  readonly access: VersionAccess;
  readonly target: new () => EntityVersion;

  constructor(
    readonly dialect: Dialect,
    readonly metadata: EntityMetadata,
    readonly extraColumns: readonly ExtraColumn[],
  ) {
    this.sql = raw(tableName(dialect, metadata.tablePath));
    this.target = metadata.target as new () => EntityVersion;
    this.access = dialect.versionAccess(this);
  }

  get isRenamed(): boolean {
    return this.metadata.tableName !== this.metadata.givenTableName;
  }

  index(on: Parameters<VersionTable["index"]>[0]): Sql {
    return raw(this.dialect.quote(this.metadata.indices.find(({ name }) => name.endsWith(`_${on}`))!.name));
  }

  /** The latest version of each of at most a page of records, whose rows the transaction has locked. */
  async heads(
    db: Connection,
    entityType: string,
    entityIds: readonly string[],
    lockedBeforeSnapshot = false,
  ): Promise<Map<string, Head>> {
    if (entityIds.length === 0) return new Map();
    const { dialect } = this;
    const heads = await (lockedBeforeSnapshot && dialect.headsInSnapshot
      ? dialect.headsInSnapshot(db, this, entityType, entityIds)
      : dialect.heads(db, this, entityType, entityIds));
    for (const { format } of heads) checkFormat(format);
    return new Map(heads.map((head) => [head.entityId, head]));
  }

  /** The user's own columns and their values in this context. */
  extras(context: VersionContext): { column: Sql; value: Sql }[] {
    return this.extraColumns.map((extra) => {
      const column = this.metadata.findColumnWithPropertyName(extra.property)!;
      const value: unknown = dataSourceOf(this.metadata).driver.preparePersistentValue(extra.value(context), column);
      return { column: raw(this.dialect.quote(column.databaseName)), value: bound(value) };
    });
  }

  async insert(db: Connection, versions: readonly NewVersion[], context: VersionContext): Promise<void> {
    const extras = this.extras(context);
    const shared = { type: boundOnce(), event: boundOnce(), changeset: boundOnce() };
    const rows = versions.map((version) => this.#row(version, shared));
    // Columns that would only be given their defaults are left out: planning takes time for each value of each row.
    const given = COLUMNS.map((_, at) => rows.some(({ values }) => values[at] !== NULL && values[at] !== FALSE));
    const list = (own: Sql[], extra: "column" | "value"): Sql =>
      join([...own.filter((_, at) => given[at]), ...extras.map((each) => each[extra])]);
    const columns = list(COLUMNS, "column");
    for (const page of pagesBySize(rows, (row) => row.size)) {
      const values = join(page.map((row) => sql`(${list(row.values, "value")})`));
      const result = await db.defer(
        sql`INSERT INTO ${this.sql} (${columns}) VALUES ${values}${this.dialect.onNumberTaken}`,
      );
      if (!result || result.affected === page.length) continue;
      throw new VersioningError(
        "CONFLICT",
        `Another transaction wrote a version of the same ${versions[0].entityType} without locking its row. Try again.`,
      );
    }
  }

  #row(
    version: NewVersion,
    shared: Record<"type" | "event" | "changeset", (text: string) => Sql>,
  ): { values: Sql[]; size: number } {
    const { dialect } = this;
    const { entityType, entityId, actor, notBefore, inheritedAt } = version;
    const state = JSON.stringify(version.state);
    if (state.length > MAX_STATE_LENGTH) throw stateTooLarge(`${entityType} ${entityId}`);
    const [previous, metadata] = [version.previous, version.metadata].map((each) => each && JSON.stringify(each));
    const values = [
      shared.type(entityType),
      bound(entityId),
      bound(version.version),
      shared.event(version.event),
      bound(state),
      bound(previous),
      shared.changeset(version.changesetId),
      bound(actor?.type),
      bound(actor?.id),
      bound(version.tenantKey),
      bound(version.comment),
      bound(metadata),
      bound(version.label),
      version.pinned ? TRUE : FALSE,
      bound(version.sourceId),
      bound(version.baseVersion),
      inheritedAt ? TRUE : FALSE,
      inheritedAt
        ? dialect.instant(inheritedAt)
        : notBefore
          ? dialect.latest(dialect.now, sql`${notBefore}`)
          : dialect.now,
    ];
    const size = [state, previous, metadata, version.comment].reduce((sum, text) => sum + (text?.length ?? 0), 0);
    return { values, size };
  }
}

export function checkFormat(format: number): void {
  if (!(format > FORMAT)) return;
  throw new VersioningError(
    "FORMAT_TOO_NEW",
    `This history has format ${format}, and this release reads up to format ${FORMAT}. Upgrade typeorm-versioned.`,
  );
}

export function stateTooLarge(record: string): VersioningError {
  return new VersioningError(
    "LIMIT_EXCEEDED",
    `A state of ${record} is too large: the limit is ${MAX_STATE_LENGTH} characters as JSON or, on MySQL, ` +
      `max_allowed_packet. Mark its largest field with @VersionIgnore().`,
  );
}

function bound(value: unknown): Sql {
  return value === null || value === undefined ? NULL : new Sql([new Parameter(value)]);
}

/** For a column that holds few different texts: each becomes one parameter, however many rows have it. */
function boundOnce(): (text: string) => Sql {
  const known = new Map<string, Sql>();
  return (text) => {
    if (!known.has(text)) known.set(text, bound(text));
    return known.get(text)!;
  };
}
