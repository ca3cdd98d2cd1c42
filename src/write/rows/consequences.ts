import type { State } from "../../../entities/state";
import { DataLossError, type Loss } from "../../base/data-loss";
import { grouped } from "../../base/grouped";
import { pagesOf } from "../../base/sql/pages";
import { raw } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { Column } from "../../model/column";
import type { Lock } from "../../model/dialect";
import type { Field } from "../../model/field";
import type { Link } from "../../model/link";
import type { ForeignKey, Table } from "../../model/table";
import { sameStored } from "../../store/patches";
import { addLinks, readByKeys, readRows } from "../../store/table-rows";
import { referenceName } from "./obstacles";
import { isComplete } from "./row-graph";
import { isAmong, referringRows, type UndeclaredKey, undeclaredKeys, unmappedLosses } from "./undeclared-keys";
import { holdsDefault, unkeptFields } from "./unkept";
import type { Rewrite } from "./vacate";
import { entriesBeyond } from "./write-rows";

/** A row whose `field` refers to one that is about to be deleted, or to lose the value that is referred to. */
export interface Dependent {
  table: Table;
  row: State;
  field: string;
}

/** What some rewrites do beyond what they say. */
export interface Consequences {
  /** The rows that the database would delete or change in turn, or for whose sake it would refuse. */
  dependents: Dependent[];
  losses: Loss[];
  /** Whether a cascade would reach a row that is to stay, unless that is rewritten before anything is deleted. */
  deleteLast: boolean;
  /** Rows of mapped tables that a foreign key reaches which no entity declares, so that capture does not follow it. */
  undeclared: Dependent[];
}

type Scope = Pick<WriteScope, "db" | "runtime">;

export const OR_FORCE = "Save or move that data first, or pass force: true to give it up";

/** Follows rewrites of locked rows through all levels of their foreign keys' rules, and locks what it reaches if `locks`. */
export function consequencesOf(
  work: Scope,
  rewrites: readonly Rewrite[],
  { locks = true } = {},
): Promise<Consequences> {
  return new ConsequenceFinder(work, rewrites, locks).find();
}

/** Refuses rewrites that would destroy what history cannot bring back, unless `force`. */
export async function checkLosses(
  work: WriteScope,
  rewrites: readonly Rewrite[],
  { action, force = false, remedy = OR_FORCE }: { action: string; force?: boolean; remedy?: string },
): Promise<Consequences> {
  const consequences = await consequencesOf(work, rewrites);
  if (consequences.losses.length > 0 && !force) throw new DataLossError(action, consequences.losses, remedy);
  return consequences;
}

/** `problem` follows the record's name. */
export function lossOf(table: Table, row: State, fields: string[], problem: string): Loss {
  const entityId = entityIdOf(table, row);
  return { entityType: table.entityType, entityId, fields, message: `${table.entityName} ${entityId} ${problem}.` };
}

export function entityIdOf(table: Table, row: State): string {
  return table.keyText(row, table.recordKey);
}

/** Rows of one table that are deleted or, with `changed`, get other values in those columns. */
interface Change {
  table: Table;
  rows: State[];
  changed?: Column[];
}

class ConsequenceFinder {
  readonly #found: Consequences = { dependents: [], losses: [], deleteLast: false, undeclared: [] };
  readonly #planned: Map<string, Rewrite>;
  readonly #links: Link[];
  readonly #queue: Change[] = [];
  /** Rows may refer to each other in a circle. */
  readonly #visited = new Set<string>();
  readonly #deleted = new Set<string>();
  /** References that the database clears. They do not count where their row turns out to be deleted. */
  readonly #cleared: (Dependent & { isKept: boolean })[] = [];

  /** What undeclared keys do to rows of mapped tables. It does not count where a declared one deletes the row. */
  readonly #undeclaredLosses: { name: string; loss: Loss }[] = [];
  readonly #undeclaredKeys = new Map<Table, UndeclaredKey[]>();

  constructor(
    private readonly work: Scope,
    private readonly rewrites: readonly Rewrite[],
    private readonly locks: boolean,
  ) {
    const { catalog } = work.runtime;
    this.#planned = new Map(rewrites.flatMap((each) => (each.live ? [[nameOf(each.table, each.live), each]] : [])));
    this.#links = catalog.tables.flatMap((table) => catalog.linksOf(table));
  }

  async find(): Promise<Consequences> {
    for (const [table, group] of grouped(this.#planned.values(), (each) => each.table)) await this.#start(table, group);
    for (const change of this.#queue) {
      for (const key of change.table.referrers) await this.#follow(key, change);
      for (const key of await this.#undeclaredKeysFor(change)) await this.#followUndeclared(key, change);
    }
    for (const { name, loss } of this.#undeclaredLosses) if (!this.#deleted.has(name)) this.#found.losses.push(loss);
    for (const { table, row, field, isKept } of this.#cleared) {
      if (isKept || this.#deleted.has(nameOf(table, row))) continue;
      this.#found.losses.push(lossOf(table, row, [field], `would lose its ${field}, which history does not keep`));
    }
    return this.#found;
  }

  async #start(table: Table, rewrites: Rewrite[]): Promise<void> {
    const { db, runtime } = this.work;
    const leaving = rewrites.flatMap(({ live, wanted }) => (wanted ? [] : [live!]));
    // This lock keeps out new children, which the deletion would take along unseen.
    const locking = this.#lock("keys");
    if (locking) await readByKeys(db, table, leaving, { columns: table.primary, locking });
    await this.#delete(table, leaving);

    // An undeclared key may refer to any unique column.
    const referenced = table.referrers.flatMap((key) => (key.onUpdate ? key.referenced : []));
    for (const column of new Set([...referenced, ...table.uniqueKeys.flat()])) {
      const { name } = column;
      const changing = rewrites.filter(
        ({ live, wanted = {} }) => name in wanted && !sameStored(wanted[name], live![name]),
      );
      if (changing.length > 0) this.#queue.push({ table, rows: changing.map(({ live }) => live!), changed: [column] });
    }
    for (const link of runtime.catalog.linksOf(table).filter(hasOwnColumns)) {
      const unlinked = rewrites.flatMap(({ live, wanted = {} }) =>
        link.name in wanted
          ? entriesBeyond(link, live![link.name], wanted[link.name]).map((entry) => link.rowOf(live!, entry))
          : [],
      );
      const options = { by: linkColumns(link), columns: neededColumns(link.junction), locking };
      await this.#delete(link.junction, await readByKeys(db, link.junction, unlinked, options));
    }
  }

  /** Notes what goes for good with these rows, and queues them. */
  async #delete(table: Table, candidates: State[]): Promise<void> {
    const rows = candidates.filter((row) => !this.#deleted.has(nameOf(table, row)));
    if (rows.length === 0) return;
    this.#queue.push({ table, rows });
    const { model } = table;
    const unkept = model ? unkeptFields(model) : [];
    const copies = rows.map((row) => ({ ...row }));
    const links = unkept.flatMap(({ link }) => link ?? []);
    await addLinks(this.work.db, links, copies);
    for (const row of copies) {
      this.#deleted.add(nameOf(table, row));
      if (!model?.covers(row)) {
        const fields = this.work.runtime.catalog.fieldsOf(table).map(({ path }) => path);
        this.#found.losses.push(lossOf(table, row, fields, "would be deleted, and it has no history"));
        continue;
      }
      // Apart from cascades, going back removes only records whose creation history has seen and dated.
      const isDated = ({ columns }: Field): boolean =>
        columns.some(({ metadata }) => metadata.isCreateDate) && this.#planned.has(nameOf(table, row));
      const fields = unkept.filter((field) => !isDated(field) && !holdsDefault(field, row)).map(({ path }) => path);
      const problem = `would be deleted, and history does not keep its ${fields.join(", ")}`;
      if (fields.length > 0) this.#found.losses.push(lossOf(table, row, fields, problem));
    }
  }

  async #follow(key: ForeignKey, { table, rows, changed }: Change): Promise<void> {
    const { child } = key;
    const rule = changed ? key.onUpdate : key.onDelete;
    if (changed && !(rule && key.referenced.some((column) => changed.includes(column)))) return;
    const link = this.#links.find((each) => each.junction === child && [each.owner, each.target].includes(key));
    const isPlainLink = link && !hasOwnColumns(link);
    // A row's own links are among its fields, and its place in a tree follows from them.
    if ((isPlainLink && link.owner === key) || child.metadata.tableType === "closure-junction") return;

    const parents = rows.filter((row) => isComplete(row, key.referenced));
    const referring = await this.#referring(key, parents);
    if (changed && rule === "CASCADE") return this.#change(key, referring);
    if (link?.target === key) await this.#unlink(link, referring);
    if (isPlainLink) return;

    const staying = referring.filter((row) => !this.#letsGo(key, row));
    const isCascade = parents.some((row) => !this.#planned.has(nameOf(table, row)));
    if (isCascade && staying.length < referring.length) this.#found.deleteLast = true;
    const affected = [...staying, ...this.#aboutToRefer(key, changed ? [] : parents)];
    const field = referenceName(key);
    if (!link) for (const row of affected) this.#found.dependents.push({ table: child, row, field });
    if (rule === "CASCADE") return this.#delete(child, affected);
    if (!rule) return;

    const { model } = child;
    const unkept = model ? unkeptFields(model).flatMap(({ columns }) => columns) : [];
    const isStored = !key.columns.some((column) => unkept.includes(column));
    for (const row of affected) {
      this.#cleared.push({ table: child, row, field, isKept: isStored && Boolean(model?.covers(row)) });
    }
    this.#change(key, affected);
  }

  async #undeclaredKeysFor({ table, changed }: Change): Promise<UndeclaredKey[]> {
    const { db, runtime } = this.work;
    if (changed && !table.uniqueKeys.flat().some((column) => changed.includes(column))) return [];
    if (!this.#undeclaredKeys.has(table)) {
      this.#undeclaredKeys.set(table, await undeclaredKeys(db, runtime.catalog, table));
    }
    return this.#undeclaredKeys
      .get(table)!
      .filter((key) =>
        changed ? key.onUpdate && changed.some((each) => isAmong(each, key.referenced)) : key.onDelete,
      );
  }

  async #followUndeclared(key: UndeclaredKey, { rows, changed }: Change): Promise<void> {
    const { child, columns } = key;
    const [{ db }, locking, field] = [this.work, this.#lock("keys"), columns.join(", ")];
    const effect = !changed && key.onDelete === "CASCADE" ? "be deleted" : `lose the value of ${field}`;
    if (!child || !key.isReadable) {
      for (const loss of await unmappedLosses(db, key, rows, { effect, locking })) this.#found.losses.push(loss);
      return;
    }
    const link = this.#links.find((each) => each.junction === child && !hasOwnColumns(each));
    const isOwnLink = link?.owner.columns.every((column) => isAmong(column, columns));
    if (isOwnLink || child.metadata.tableType === "closure-junction") return;
    const referring = await referringRows(db, key, rows, locking);
    if (link) return this.#unlink(link, referring, { isUndeclared: true });
    const own = { child, columns: child.columns.filter((column) => isAmong(column, columns)) };
    for (const row of referring) {
      this.#found.undeclared.push({ table: child, row, field });
      if (this.#letsGo(own, row)) {
        this.#found.deleteLast ||= this.#planned.get(nameOf(child, row))!.wanted !== undefined;
        continue;
      }
      const loss = lossOf(child, row, columns, `would ${effect}, by a foreign key that no entity declares`);
      this.#undeclaredLosses.push({ name: nameOf(child, row), loss });
    }
  }

  #lock(lock: Lock): string {
    return this.locks ? this.work.runtime.dialect.lock(lock) : "";
  }

  /** Queues rows in which the database sets the columns of `key`, since others may refer to those in turn. */
  #change({ child: table, columns: changed }: ForeignKey, candidates: State[]): void {
    const visit = (row: State): string => `${nameOf(table, row)} ${changed.map(({ name }) => name).join()}`;
    const rows = candidates.filter((row) => !this.#visited.has(visit(row)));
    for (const row of rows) this.#visited.add(visit(row));
    if (rows.length > 0) this.#queue.push({ table, rows, changed });
  }

  /** Notes the owners of junction rows whose targets go, but for those that are to give up these links anyway. */
  async #unlink(link: Link, junctionRows: State[], { isUndeclared = false } = {}): Promise<void> {
    const { parent: table, referenced } = link.owner;
    const keys = junctionRows.filter((row) => !this.#givesUp(link, row)).map((row) => ownerOf(link, row));
    const columns = isUndeclared ? table.columns : neededColumns(table);
    const options = { by: referenced, columns, locking: this.#lock("values") };
    for (const row of await readByKeys(this.work.db, table, keys, options)) {
      const owner = { table, row, field: link.relation.propertyPath };
      const isKept = Boolean(table.model?.links.includes(link) && table.model.covers(row));
      this.#found[isUndeclared ? "undeclared" : "dependents"].push(owner);
      if (isUndeclared || link.target.onDelete) this.#cleared.push({ ...owner, isKept });
    }
  }

  /** Whether the owner of a junction row is to be deleted, or to be written without that link. */
  #givesUp(link: Link, row: State): boolean {
    const rewrite = this.#planned.get(nameOf(link.owner.parent, ownerOf(link, row)));
    const wanted = rewrite?.wanted?.[link.name];
    return wanted ? entriesBeyond(link, [link.entryOf(row)], wanted).length > 0 : Boolean(rewrite && !rewrite.wanted);
  }

  async #referring({ child, columns, referenced }: ForeignKey, parents: State[]): Promise<State[]> {
    const options = { columns: neededColumns(child), suffix: raw(this.#lock("keys")) };
    const pages: State[][] = [];
    for (const page of pagesOf(parents)) {
      pages.push(await readRows(this.work.db, child, child.among(page, columns, referenced), options));
    }
    return pages.flat();
  }

  /** Whether a row is to be deleted, or to refer to another by `key`. */
  #letsGo({ child, columns }: Pick<ForeignKey, "child" | "columns">, row: State): boolean {
    const rewrite = this.#planned.get(nameOf(child, row));
    return rewrite !== undefined && columns.some(({ name }) => !rewrite.wanted || name in rewrite.wanted);
  }

  /** The rows that their rewrites point at one of `parents` which only a cascade deletes. */
  #aboutToRefer({ child, columns, parent, referenced }: ForeignKey, parents: State[]): State[] {
    const cascaded = parents.filter((row) => !this.#planned.has(nameOf(parent, row)));
    const targets = new Set(cascaded.map((row) => parent.keyText(row, referenced)));
    if (targets.size === 0) return [];
    return this.rewrites
      .filter(({ table, wanted = {} }) => table === child && columns.some(({ name }) => name in wanted))
      .map(({ live, wanted }) => ({ ...live, ...wanted }))
      .filter((row) => isComplete(row, columns) && targets.has(child.keyText(row, columns)));
  }
}

function nameOf(table: Table, row: State): string {
  return `${table.sql.text} ${table.keyText(row)}`;
}

/** Enough of a row to name it, to follow it to its children, and to tell what would go with it. */
function neededColumns(table: Table): Column[] {
  const { model } = table;
  const needed = new Set([
    ...table.primary,
    ...table.recordKey,
    ...table.foreignKeys.flatMap((key) => key.columns),
    ...table.referrers.flatMap((key) => key.referenced),
    ...(model ? unkeptFields(model).flatMap((field) => field.columns) : []),
  ]);
  return table.columns.filter((column) => needed.has(column) || column.metadata.isDiscriminator);
}

function ownerOf({ owner: { columns, referenced } }: Link, junctionRow: State): State {
  return Object.fromEntries(referenced.map(({ name }, index) => [name, junctionRow[columns[index].name]]));
}

function linkColumns({ owner, target }: Link): Column[] {
  return [...new Set([...owner.columns, ...target.columns])];
}

/** An entity that maps a junction table may add columns, which a list of links does not hold. */
function hasOwnColumns(link: Link): boolean {
  return link.junction.columns.length > linkColumns(link).length;
}
