import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { grouped } from "../../base/grouped";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import type { Table } from "../../model/table";
import { readByKeys } from "../../store/table-rows";
import { checkFit } from "../rows/check-fit";
import {
  checkRequired,
  checkTargets,
  danglingRows,
  explainingConstraints,
  isEnforced,
  referenceName,
  type Remedy,
} from "../rows/obstacles";
import { isComplete } from "../rows/row-graph";
import { placeInTree } from "../rows/trees/place-in-tree";
import { inWaves, nullableOf, type Reference } from "../rows/write-order";
import { insertRows, patchRows, withGenerated, type Writer } from "../rows/write-rows";
import { type Copy, withGivenLinks } from "./copies";

export interface CopyJob {
  writer: Writer;
  /** Completes "Cannot …" in an error. */
  action: string;
  /** How the caller can give a field of this copy another value. */
  remedy(copy: Copy): Remedy;
  /** What else helps where a copy refers to a row that is not there, as the start of a sentence. */
  supplying: string;
  /** Leave out the links and nullable references whose targets are not there. */
  unlinkMissing?: boolean;
}

/** Inserts copies by the set, parents first, and points the references among them at the new rows. */
export async function writeCopies(job: CopyJob, planned: readonly Copy[]): Promise<void> {
  const { writer } = job;
  for (const copy of planned) {
    const { version, table } = copy.source;
    if (!version || copy.table !== table) continue;
    const row = Object.fromEntries(Object.entries(copy.row).filter(([name]) => !copy.given.has(name)));
    checkFit(table.model!, { version, row, action: job.action, remedy: job.remedy(copy) });
  }
  const copies = await withTargetsChecked(job, withGivenLinks(planned, writer.runtime.catalog));
  const written = new Set<Copy>();
  const postponed: [Copy, Reference<Copy>][] = [];

  for (const wave of inWaves(copies)) {
    await readReferenced(
      writer.db,
      wave.flatMap((copy) => copy.references).filter(({ to }) => written.has(to)),
    );
    for (const copy of wave) {
      const full = withGenerated(copy.table, copy.row);
      if (full !== copy.row) Object.assign(copy.row, full);
      for (const reference of copy.references) {
        const known = reference.to === copy ? isComplete(copy.row, reference.referenced) : written.has(reference.to);
        if (known) {
          Object.assign(copy.row, valuesOf(copy, reference));
        } else {
          // A reference that cannot be NULL points at the original row until its target has been copied.
          for (const { name } of nullableOf(reference)) copy.row[name] = null;
          postponed.push([copy, reference]);
        }
      }
    }
    for (const [table, ofTable] of grouped(wave, (copy) => copy.table)) {
      const shapeOf = ({ row }: Copy): string => table.columns.map(({ name }) => Number(name in row)).join("");
      for (const alike of grouped(ofTable, shapeOf).values()) await insertAlike(job, table, alike);
    }
    for (const copy of wave) written.add(copy);
  }

  await readReferenced(
    writer.db,
    postponed.map(([, reference]) => reference),
  );
  for (const [table, open] of grouped(postponed, ([copy]) => copy.table)) {
    const patches = open.map(([copy, reference]): [State, State] => [copy.row, valuesOf(copy, reference)]);
    const rows = patches.map(([, values]) => values);
    await explainingConstraints(
      table,
      rows,
      job.action,
      () => patchRows(writer, table, patches),
      job.remedy(open[0][0]),
    );
    for (const [row, values] of patches) Object.assign(row, values);
  }
  for (const [table, group] of grouped(copies, (copy) => copy.table)) {
    await placeInTree(
      writer,
      table,
      group.map(({ row }) => row),
    );
  }
}

/** Completes the rows of written copies with what the database stored. */
export async function readBack(db: Connection, copies: Iterable<Copy>): Promise<void> {
  for (const [table, group] of grouped(copies, (copy) => copy.table)) {
    const byKey = new Map(group.map(({ row }) => [table.keyText(row), row]));
    const options = { columns: table.columns, locking: table.dialect.currentRead };
    for (const stored of await readByKeys(db, table, [...byKey.values()], options)) {
      Object.assign(byKey.get(table.keyText(stored))!, stored);
    }
  }
}

function readReferenced(db: Connection, references: readonly Reference<Copy>[]): Promise<void> {
  const lacking = references.filter(({ to, referenced }) =>
    referenced.some(({ name, isComputed }) => isComputed || !(name in to.row)),
  );
  return readBack(db, new Set(lacking.map(({ to }) => to)));
}

function valuesOf({ given }: Copy, { columns, referenced, to }: Reference<Copy>): State {
  const values: State = {};
  columns.forEach(({ name }, index) => {
    if (!given.has(name)) values[name] = to.row[referenced[index].name];
  });
  return values;
}

/** Inserts copies that have the same columns, and gives each its primary key as it was stored. */
async function insertAlike(job: CopyJob, table: Table, copies: Copy[]): Promise<void> {
  const { writer } = job;
  const { dialect, primary } = table;
  const [first] = copies;
  const remedy = job.remedy(first);
  const action = first.depth > 0 && !first.link ? `${job.action} with its ${table.entityName}` : job.action;
  checkRequired(table, first.row, action, remedy);
  const isSupplied = primary.every(({ name }) => name in first.row);
  const counter = primary.find(({ name, isIncrement }) => isIncrement && !(name in first.row));
  const supplied = table.columns.filter(({ name, isIncrement }) => isIncrement && name in first.row);

  // A key that comes from a default expression says nothing about which row got it.
  for (const page of isSupplied || counter || dialect.returnsInOrder ? [copies] : pagesOf(copies, 1)) {
    const rows = page.map(({ row }) => row);
    const keys = await explainingConstraints(table, rows, action, () => insertRows(writer, table, rows), remedy);
    if (keys.length !== rows.length) {
      throw new VersioningError(
        "UNRECORDABLE_WRITE",
        `Cannot ${action}: the database reports ${keys.length} of ${rows.length} new rows of ${table.entityName}. ` +
          `A trigger or a rule may have diverted the others.`,
      );
    }
    if (isSupplied && !dialect.returnsInOrder) {
      await respell(writer.db, table, rows, keys);
      continue;
    }
    const numberOf = (key: State): bigint => BigInt(key[counter!.name] as string | number);
    if (!dialect.returnsInOrder) keys.sort((one, other) => Number(numberOf(one) - numberOf(other)));
    rows.forEach((row, index) => Object.assign(row, keys[index]));
  }
  for (const column of supplied) await dialect.advanceGenerator(writer.db, table, column);
}

/** The database may store a key in another spelling than it was given in. */
async function respell(db: Connection, table: Table, rows: State[], stored: State[]): Promise<void> {
  const texts = new Set(stored.map((key) => table.keyText(key)));
  for (const row of rows.filter((each) => !texts.has(table.keyText(each)))) {
    Object.assign(row, ...(await readByKeys(db, table, [row], { columns: table.primary })));
  }
}

/** Refuses references and links to rows that do not exist, or leaves them out where the caller asked for that. */
async function withTargetsChecked(job: CopyJob, copies: Copy[]): Promise<Copy[]> {
  const dropped = new Set<Copy>();
  for (const [table, group] of grouped(copies, (copy) => copy.table)) {
    for (const key of table.foreignKeys) {
      const outward = new Map(group.filter((copy) => !copy.rewires(key.columns)).map((copy) => [copy.row, copy]));
      const dangling = job.unlinkMissing ? await danglingRows(job.writer.db, key, [...outward.keys()]) : [];
      for (const row of dangling) {
        const copy = outward.get(row)!;
        if (copy.link) dropped.add(copy);
        else for (const { name } of nullableOf(key)) row[name] = null;
      }
      if (!isEnforced(key)) continue;
      const open = job.unlinkMissing ? dangling.filter((row) => !outward.get(row)!.link) : [...outward.keys()];
      await checkTargets(job.writer.db, key, open, (target, row) => {
        const copy = outward.get(row)!;
        const { link } = copy;
        const field = link?.relation.propertyPath ?? referenceName(key);
        const owner = (link && copy.references[0]?.to) ?? copy;
        return (
          `Cannot ${job.action}: ${(link?.owner.parent ?? table).entityName}.${field} needs ${target}, which does ` +
          `not exist. ${job.supplying}, or ${job.remedy(owner)(field)}.`
        );
      });
    }
  }
  return copies.filter((copy) => !dropped.has(copy));
}
