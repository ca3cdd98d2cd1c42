import type { EntityTarget, ObjectLiteral } from "typeorm";
import { MAX_KEY_LENGTH, MAX_NAME_LENGTH } from "../../../../entities/version-schema";
import type { State } from "../../../../entities/state";
import { checkText } from "../../../base/annotations";
import { grouped } from "../../../base/grouped";
import { checkChoice, checkOptionNames, invalidOption } from "../../../base/options-check";
import { sql } from "../../../base/sql/sql";
import { readAll } from "../../../base/sql/union";
import { TimeZone } from "../../../base/time-zone";
import { type ColumnMetadata, dataSourceOf } from "../../../base/typeorm/metadata";
import { type CallScope, reading } from "../../../capture/entry/scope";
import { suitsColumns } from "../../../model/given-key";
import type { Model } from "../../../model/model";
import { versionsOf } from "../../../store/numbers";
import { readStates } from "../../../store/table-rows";
import { fromStored, isInFuture } from "../entries";
import { type Incoming, isObject, type Unplaced, wasEntry } from "../incoming";
import { laravelVersionable } from "./laravel-versionable";
import type { Library, LibraryRow, Setting } from "./library";
import { LibraryTable, type TableRow } from "./library-table";
import { paperTrail } from "./paper-trail";
import { timeOf } from "./serialized";
import { typeormAuditing } from "./typeorm-auditing";
import { typeormVersions } from "./typeorm-versions";

export const LIBRARIES = {
  "typeorm-auditing": typeormAuditing,
  "typeorm-versions": typeormVersions,
  "paper-trail": paperTrail,
  "laravel-versionable": laravelVersionable,
};

/** The table of another library, in the same database. */
export interface ImportTable {
  /** The library that wrote the table. */
  from: "typeorm-auditing" | "typeorm-versions" | "paper-trail" | "laravel-versionable";
  /** Default: the library's own name for it. typeorm-auditing has none. */
  table?: string;
  /** For typeorm-auditing: the entity whose history the table holds. */
  entity?: EntityTarget<ObjectLiteral>;
  /** The entities of the table's types that do not have an entity's name, as in `{ "Blog::Article": Post }`. */
  types?: Record<string, EntityTarget<ObjectLiteral>>;
  /** The `actorType` of its actors, such as the name of the users' table. */
  actorType?: string;
  /** Of times that have no zone. Default: UTC for Rails and Laravel, and otherwise as TypeORM reads them. */
  timeZone?: string;
}

export async function readLibrary(
  scope: CallScope,
  source: ImportTable,
): Promise<{ items: AsyncIterable<Incoming | Unplaced>; total: number }> {
  const call = "import()";
  checkOptionNames(call, source, ["from", "table", "entity", "types", "actorType", "timeZone"]);
  checkChoice(call, "from", source.from ?? null, Object.keys(LIBRARIES));
  checkText(call, "actorType", source.actorType, MAX_NAME_LENGTH);
  const { catalog } = scope.runtime;
  const library = LIBRARIES[source.from];
  const { table: path = library.table, entity, types = {}, actorType = null } = source;
  if (typeof path !== "string" || (!library.columns.type && entity === undefined)) {
    throw invalidOption(call, `${source.from} has a table for each entity, so it needs both "table" and "entity"`);
  }
  if (library.columns.type && entity !== undefined) {
    throw invalidOption(call, `the table of ${source.from} names its entities, so it takes "types" and no "entity"`);
  }
  if (!isObject(types)) throw invalidOption(call, `"types" must be an object`);
  const zone = source.timeZone === undefined ? defaultZone(scope, library) : TimeZone.named(source.timeZone);
  if (!zone) throw invalidOption(call, `"timeZone" must be the name of one, such as Europe/Berlin`);

  const mirrored = entity === undefined ? undefined : catalog.modelOf(entity);
  const named = new Map(Object.entries(types).map(([type, target]) => [type, catalog.modelOf(target)]));
  const modelOf = (type: string | null): Model | undefined => {
    const name = type?.replace(/^App\\(Models\\)?/, "");
    const found = catalog.models.filter(({ metadata, entityType }) =>
      [entityType, metadata.name, ...metadata.childEntityMetadatas.map((child) => child.name)].includes(name!),
    );
    return mirrored ?? named.get(type!) ?? (found.length === 1 ? found[0] : undefined);
  };
  const table = await LibraryTable.open(scope, path, library, mirrored);
  const counts = await table.types();

  async function* items(zone: TimeZone): AsyncGenerator<Incoming | Unplaced> {
    for (const { type, total, keyed } of counts) {
      const [model, place] = [modelOf(type), type === null ? path! : `${path}, type ${type}`];
      if (!model) yield { place, reason: "unknownEntity", count: total };
      else {
        if (keyed < total) yield { place, reason: "noKey", count: total - keyed };
        const setting = { model, zone, actorType, added: table.added };
        for await (const rows of table.pages(type)) yield* readPage(scope, library, path!, rows, setting);
      }
    }
  }
  return { items: items(zone), total: counts.reduce((sum, { total }) => sum + total, 0) };
}

async function* readPage(
  scope: CallScope,
  library: Library,
  path: string,
  rows: readonly TableRow[],
  setting: Omit<Setting, "live" | "isRecorded">,
): AsyncGenerator<Incoming | Unplaced> {
  const { model, zone } = setting;
  const { columns } = library;
  const placeOf = ({ text }: TableRow): string => `${path}, ${columns.id} ${text[columns.id]}`;
  const records = grouped(rows, (row) => entityIdOf(model, library, row));
  for (const row of records.get(undefined) ?? []) yield { place: placeOf(row), reason: "noKey" };
  const entityIds = [...records.keys()].flatMap((entityId) => entityId ?? []);
  const { live, recorded } = await today(scope, model, entityIds);

  for (const entityId of entityIds) {
    const timed: LibraryRow[] = [];
    for (const row of records.get(entityId)!) {
      const earliest = timed.at(-1)?.createdAt;
      const time = timeOf(row.text[columns.time] ?? "", zone, earliest);
      if (!time || isInFuture(time)) yield { place: placeOf(row), reason: "unreadable" };
      else timed.push({ ...row, id: row.text[columns.id]!, createdAt: earliest && earliest > time ? earliest : time });
    }
    const entries = library.entries(timed, {
      ...setting,
      live: live.get(entityId),
      isRecorded: recorded.has(entityId),
    });
    for (const [at, row] of timed.entries()) {
      const [entry, place] = [entries[at], placeOf(row)];
      if (!entry) yield { place, reason: "unreadable" };
      else {
        const state = { ...entry.row, ...model.rowOfId(entityId) };
        yield fromStored(model, place, { ...entry, row: state, createdAt: row.createdAt, distinction: [row.id] });
      }
    }
  }
}

function entityIdOf(model: Model, library: Library, { text, mirrored }: TableRow): string | undefined {
  const { key, table } = model;
  let row = mirrored;
  if (library.columns.key) {
    const whole = text[library.columns.key]!;
    const parts = key.length > 1 ? (library.keyParts?.(whole) ?? []) : [whole];
    if (parts.length !== key.length) return undefined;
    row = Object.fromEntries(key.map((column, at) => [column.name, column.fit(parts[at]) ?? null]));
  }
  const isWhole = key.every(({ name }) => row[name] !== null) && suitsColumns(key, row);
  return isWhole && table.keyText(row, key).length <= MAX_KEY_LENGTH ? model.idOf(row) : undefined;
}

/** The rows that records have, and those of them that this package has recorded a version of. */
function today(
  scope: CallScope,
  model: Model,
  entityIds: readonly string[],
): Promise<{ live: Map<string, State>; recorded: Set<string> }> {
  const heads = entityIds.map(
    (id) => sql`SELECT k.entity_id, k.changeset_id ${versionsOf(model, sql`${id}`)} ORDER BY k.version DESC LIMIT 1`,
  );
  return reading(
    scope,
    async (db) => {
      const live = await readStates(db, model, entityIds);
      const rows = await readAll<{ entity_id: string; changeset_id: string }>(db, heads);
      const recorded = rows.filter((row) => !wasEntry({ changesetId: row.changeset_id })).map((row) => row.entity_id);
      return { live, recorded: new Set(recorded) };
    },
    "master",
  );
}

/** TypeORM reads a time without a zone as UTC on some databases, and as local time on the others. */
function defaultZone({ manager }: CallScope, { usesUtc }: Library): TimeZone {
  if (usesUtc) return TimeZone.UTC;
  const { driver, options } = dataSourceOf(manager);
  const isUtc = (day: string): boolean =>
    +(driver.prepareHydratedValue(`${day} 00:00:00`, { type: Date } as ColumnMetadata) as Date) === Date.parse(day);
  const isSetToUtc = /^(Z|[+-]00:?00)$/.test(String((options as { timezone?: string }).timezone));
  return isSetToUtc || (isUtc("2020-01-01") && isUtc("2020-07-01")) ? TimeZone.UTC : TimeZone.LOCAL;
}
