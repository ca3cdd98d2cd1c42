import { grouped } from "../../base/grouped";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import { join, NOTHING, raw, type Sql, sql } from "../../base/sql/sql";
import { readAll } from "../../base/sql/union";
import type { VersionStore } from "../../model/version-store";
import { idSql } from "../../store/reuses";
import { hasTimeOrder, TIME_ORDER_NOTE_ID, timeColumn, timeIn } from "../../store/time-order";
import { deleteVersions, updateVersions } from "../../store/version-rows";
import type { HistoryOfKey } from "./incoming";
import { insertRows, noteFor } from "./insert-rows";
import { idOf, type Placement, type Slot } from "./placement";
import type { NewRow, Values } from "./values";

/** Writers draw their ids and read the clock in either order, so neighbours by id may be this far back in time. */
const ORDINARY_DISORDER = 1000;

/** The rows of a key that are written, in order: the new ones and, unless ids are kept, all after the first of them. */
export function slotsToWrite({ slots }: Placement): Slot[] {
  const first = slots.findIndex(({ added }) => added);
  return first === -1 ? [] : slots.slice(first);
}

/** Writes one batch to one version table. */
export class TableWriter {
  /** By the id in a line, or the `movedName()` of a row, the id that it got instead. It holds once the batch has committed. */
  readonly newIds = new Map<string, string>();

  constructor(
    private readonly db: Connection,
    private readonly store: VersionStore,
    /** The `newIds` of the batches before. */
    private readonly earlierIds: ReadonlyMap<string, string>,
  ) {}

  /** Whether all new rows can have the ids of their lines, so that no other row has to move. */
  async canKeepIds(placements: readonly Placement[]): Promise<boolean> {
    const isInOrder = (slot: Slot, at: number, slots: Slot[]): boolean =>
      idOf(slot) !== undefined &&
      slot.version === (slot.known ?? slot.added!.line!).version &&
      (at === 0 || Boolean(slot.known && slots[at - 1].known) || BigInt(idOf(slots[at - 1])!) < BigInt(idOf(slot)!));
    if (!placements.every(({ slots }) => slots.every(isInOrder))) return false;
    const ids = placements.flatMap(({ slots }) => slots.flatMap(({ added }) => added?.line!.id ?? []));
    const freed = new Set(placements.flatMap(({ replaced }) => replaced.map(({ id }) => id)));
    return new Set(ids).size === ids.length && (await this.#rowsWith(ids.filter((id) => !freed.has(id)))).length === 0;
  }

  async write(placements: readonly Placement[], values: Values, keepsIds: boolean): Promise<void> {
    const { db, store } = this;
    for (const { incoming, known } of placements.flatMap(({ present }) => present)) {
      if (incoming.line && known && known.id !== incoming.line.id) this.newIds.set(incoming.line.id, known.id);
    }
    const rows = placements.flatMap(({ slots }) => slots.flatMap((slot) => values.rows.get(slot) ?? []));
    if (rows.length === 0) return;
    await deleteVersions(
      db,
      store,
      placements.flatMap(({ replaced }) => replaced),
    );
    for (const [known, state] of values.whole) {
      await updateVersions(db, store, [known], sql`state = ${JSON.stringify(state)}, base_version = NULL`);
    }
    for (const [known, tenant] of values.tenants) await updateVersions(db, store, [known], sql`tenant_key = ${tenant}`);
    for (const [known, previous] of values.previous) {
      await updateVersions(db, store, [known], sql`previous = ${JSON.stringify(previous)}`);
    }

    if (keepsIds) {
      rows.sort((first, second) => Number(BigInt(first.line!.id) - BigInt(second.line!.id)));
      await store.access.reserveIds?.(db, rows.at(-1)!.line!.id);
      await insertRows(db, store, await this.#withSources(rows, true), true);
    } else await this.#writeWithNewIds(placements, values);
    if (!keepsIds || (await this.#isOutOfOrder(rows))) await this.#noteTimeOrder(rows[0]);
  }

  /** Takes turns at copying the rows that move and inserting the new ones, so that ids grow along each key. */
  async #writeWithNewIds(placements: readonly Placement[], values: Values): Promise<void> {
    const { db, store } = this;
    const queues = placements.map((each) => ({ key: each.key, slots: slotsToWrite(each) }));
    const moving = queues.flatMap(({ key, slots }) =>
      slots.filter(({ known }) => known).map((slot) => ({ key, slot })),
    );
    const old = moving.map(({ slot }) => slot.known!);
    await updateVersions(db, store, old, raw("version = -version"));

    const unwritten = new Set(
      [...values.rows.values()].flatMap(({ line, version }) => (line && version ? line.id : [])),
    );
    const takeWhile = (slots: Slot[], test: (slot: Slot) => unknown): Slot[] => {
      const end = slots.findIndex((slot) => !test(slot));
      return slots.splice(0, end === -1 ? slots.length : end);
    };
    // A row waits for the new id of its source, unless lines name each other in a circle.
    for (let waits = true; queues.some(({ slots }) => slots.length > 0);) {
      const isReady = ({ added }: Slot): unknown => added && !(waits && unwritten.has(added.line?.sourceId ?? ""));
      const added = queues.flatMap(({ slots }) => takeWhile(slots, isReady));
      const rows = inOrderOfTime(added.map((slot) => values.rows.get(slot)!));
      await insertRows(db, store, await this.#withSources(rows, false), false);
      const lines = rows.filter(({ line, version }) => line && version !== null);
      for (const [at, id] of (await this.#idsOf(lines)).entries()) {
        this.newIds.set(lines[at].line!.id, id);
        unwritten.delete(lines[at].line!.id);
      }
      const moved = queues.flatMap(({ slots }) => takeWhile(slots, ({ known }) => known));
      await this.#copy(moved);
      if (added.length + moved.length === 0) waits = false;
    }

    const numbered = moving.filter(({ slot }) => slot.version !== null);
    const ids = await this.#idsOf(numbered.map(({ key, slot }) => ({ ...key, version: slot.version })));
    await deleteVersions(db, store, old);
    await this.#redirectSources(new Map(numbered.map(({ slot }, at) => [slot.known!.id, ids[at]])));
  }

  /** Their originals have negative numbers by now. */
  async #copy(slots: readonly Slot[]): Promise<void> {
    const { db, store } = this;
    const columns = store.metadata.columns.filter(({ isPrimary, asExpression }) => !isPrimary && !asExpression);
    const names = columns.map(({ databaseName }) => store.dialect.quote(databaseName));
    for (const page of pagesOf(slots)) {
      const cases = (value: (slot: Slot, at: number) => number): string =>
        `CASE v.id ${page.map((slot, at) => `WHEN ${BigInt(slot.known!.id)} THEN ${value(slot, at)}`).join(" ")} END`;
      const shift = cases(({ version, known }) => (version ?? 0) - (known!.version ?? 0));
      const changed: Record<string, string> = {
        version: `${shift} - v.version`,
        base_version: `${shift} + v.base_version`,
      };
      const selected = columns.map(({ databaseName }, at) => changed[databaseName] ?? `v.${names[at]}`);
      await db.query(sql`INSERT INTO ${store.sql} (${raw(names.join(", "))})
        SELECT ${raw(selected.join(", "))} FROM ${store.sql} v
        WHERE v.id IN (${join(page.map(({ known }) => idSql(known!.id)))}) ORDER BY ${raw(cases((_, at) => at))}`);
    }
  }

  async #redirectSources(moved: ReadonlyMap<string, string>): Promise<void> {
    const { db, store } = this;
    const text = (column: string): Sql => raw(`${store.dialect.asText(`v.${column}`)} AS ${column}`);
    for (const page of pagesOf(moved.keys())) {
      const derived = await db.rows<{ id: string; source_id: string }>(sql`SELECT ${text("id")}, ${text("source_id")}
        FROM ${store.sql} v${store.access.bySource ?? NOTHING} WHERE v.source_id IN (${join(page.map(idSql))})`);
      for (const [source, rows] of grouped(derived, (row) => row.source_id)) {
        await updateVersions(db, store, rows, sql`source_id = ${idSql(moved.get(source)!)}`);
      }
    }
    for (const [old, id] of moved) this.newIds.set(movedName(old), id);
  }

  /** A source that the input did not hold keeps its id only if no unrelated version has that here. */
  async #withSources(rows: readonly NewRow[], keepsIds: boolean): Promise<NewRow[]> {
    const newId = (name: string): string | undefined => {
      const id = this.newIds.get(name) ?? this.earlierIds.get(name);
      return id && (newId(movedName(id)) ?? id);
    };
    const unmapped = rows.flatMap(({ line }) => (line?.sourceId && !newId(line.sourceId) ? line.sourceId : []));
    const there = new Map((keepsIds ? [] : await this.#rowsWith(unmapped)).map((row) => [row.id, row]));
    return rows.map((row) => {
      const { line } = row;
      if (!line?.sourceId) return row;
      const other = there.get(line.sourceId);
      const isSource = keepsIds || (other?.entity_type === row.entityType && timeIn(other) <= row.createdAt);
      // No version has the id 0, so it reads as a source that was pruned.
      return { ...row, line: { ...line, sourceId: newId(line.sourceId) ?? (isSource ? line.sourceId : "0") } };
    });
  }

  async #rowsWith(ids: readonly string[]): Promise<{ id: string; entity_type: string; created: string }[]> {
    const { db, store } = this;
    const reads = [...pagesOf(ids)].map(
      (page) => sql`SELECT ${raw(store.dialect.asText("v.id"))} AS id, v.entity_type, ${timeColumn(store)}
        FROM ${store.sql} v WHERE v.id IN (${join(page.map(idSql))})`,
    );
    return readAll(db, reads);
  }

  async #idsOf(versions: readonly (HistoryOfKey & { version: number | null })[]): Promise<string[]> {
    const { db, store } = this;
    const reads = versions.map(
      (
        { entityType, entityId, version },
        at,
      ) => sql`SELECT ${raw(`${at} AS place, ${store.dialect.asText("id")} AS id`)}
        FROM ${store.sql} WHERE entity_type = ${entityType} AND entity_id = ${entityId} AND version = ${version}`,
    );
    const ids: string[] = [];
    for (const { place, id } of await readAll<{ place: number; id: string }>(db, reads)) ids[Number(place)] = id;
    return ids;
  }

  /** Whether times go back along the ids of these rows, which are sorted by id, and of the table's rows around them. */
  async #isOutOfOrder(rows: readonly NewRow[]): Promise<boolean> {
    const { db, store } = this;
    const own = rows.filter(({ version, line }) => version !== null && !line!.inherited);
    if (own.length === 0) return false;
    const next = (side: string, order: string, { line }: NewRow): Promise<{ created: string }[]> =>
      db.rows(sql`SELECT ${timeColumn(store)} FROM ${store.sql} v
        WHERE v.id ${raw(side)} ${idSql(line!.id)} AND v.version > 0 AND NOT v.inherited ORDER BY v.id ${raw(order)} LIMIT 1`);
    const [below, above] = [await next("<", "DESC", own[0]), await next(">", "ASC", own.at(-1)!)];
    const times = [...below.map(timeIn), ...own.map(({ createdAt }) => createdAt), ...above.map(timeIn)];
    return times.some((time, at) => at > 0 && +times[at - 1] - +time > ORDINARY_DISORDER);
  }

  async #noteTimeOrder(cause: NewRow): Promise<void> {
    const { db, store } = this;
    if (await hasTimeOrder(db, store)) return;
    const line = { id: TIME_ORDER_NOTE_ID, version: null, sourceId: null, inherited: false };
    await insertRows(db, store, [{ ...noteFor(cause, "(ordered by time)"), line }], true);
  }
}

function movedName(id: string): string {
  return `moved ${id}`;
}

/** The rows of each key are in order already, and stay so. Lines of one millisecond go by their ids. */
function inOrderOfTime(rows: NewRow[]): NewRow[] {
  const ranks = new Map<NewRow, bigint>();
  rows.forEach((row, at) => {
    const before = rows[at - 1] as NewRow | undefined;
    const isSameKey = before?.entityId === row.entityId && before.entityType === row.entityType;
    const [own, least] = [(BigInt(+row.createdAt) << 64n) + BigInt(row.line?.id ?? 0), isSameKey && ranks.get(before)!];
    ranks.set(row, least !== false && least > own ? least : own);
  });
  return rows.toSorted((first, second) => Number(ranks.get(first)! - ranks.get(second)!));
}
