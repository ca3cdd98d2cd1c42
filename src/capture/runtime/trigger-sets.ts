import { VersioningError } from "../../base/errors";
import type { Catalog } from "../../model/catalog";
import type { Dialect } from "../../model/dialect";
import { type Model, usesTriggers } from "../../model/model";
import { automaticEvents, digest, pathInTriggers, wholeShape } from "../../model/shape";
import type { Table } from "../../model/table";
import type { InstalledTrigger, TriggerScript } from "../../model/trigger-dialect";
import type { VersionStore } from "../../model/version-store";
import type { VersioningOptions } from "../../model/versioning-options";
import { checkTriggerOptions } from "./check-trigger-options";

/** Raising it makes every installed trigger outdated, so raise it only when old triggers can no longer work. */
const GENERATION = 1;

/** Triggers that belong together: those of one model, or the append-only triggers of one version table. */
export interface TriggerSet extends TriggerScript {
  model?: Model;
  fingerprint: string;
  /** Whether the options ask for it. */
  wanted: boolean;
}

/** The triggers that a DataSource's options ask for. */
export class Triggers {
  /** Whether any entity is captured by triggers. */
  readonly wanted: boolean;
  /** Whether the database had triggers that record, when that was last looked up. */
  found: boolean | undefined;

  #sets: TriggerSet[] | undefined;
  readonly #problems = new WeakMap<readonly InstalledTrigger[], WeakMap<TriggerSet, string | undefined>>();

  constructor(
    private readonly dialect: Dialect,
    private readonly catalog: Catalog,
    private readonly stores: readonly VersionStore[],
    private readonly options: VersioningOptions,
  ) {
    checkTriggerOptions(dialect, catalog.models, options);
    this.wanted = catalog.models.some(usesTriggers);
  }

  get sets(): TriggerSet[] {
    const { triggers } = this.dialect;
    if (!triggers) return [];
    const role = this.options.appendOnly?.maintenanceRole;
    return (this.#sets ??= [
      ...this.catalog.models.map((model) => {
        const fingerprint = fingerprintOf(model);
        return { ...triggers.script(wholeShape(model), fingerprint), model, fingerprint, wanted: usesTriggers(model) };
      }),
      ...this.stores.flatMap(({ metadata }) => {
        const fingerprint = digest([GENERATION, role], 16);
        const script = triggers.appendOnly?.(this.catalog.tableOf(metadata)!, role ?? "", fingerprint);
        return script ? { ...script, fingerprint, wanted: role !== undefined } : [];
      }),
    ]);
  }

  setOf(model: Model): TriggerSet {
    return this.sets.find((set) => set.model === model)!;
  }

  /** What is wrong with the installed triggers of a set that is wanted. */
  problemOf(set: TriggerSet, installed: readonly InstalledTrigger[]): string | undefined {
    if (!this.#problems.has(installed)) this.#problems.set(installed, new WeakMap());
    const known = this.#problems.get(installed)!;
    if (!known.has(set)) known.set(set, this.#findProblem(set, installed));
    return known.get(set);
  }

  #findProblem(set: TriggerSet, installed: readonly InstalledTrigger[]): string | undefined {
    const found = set.triggers.map(({ table, name }) => installed.find((t) => t.table === table && t.name === name));
    const subject = set.model
      ? `The triggers of ${set.model.entityName}`
      : `The append-only triggers of "${set.triggers[0].table.metadata.tablePath}"`;
    if (found.includes(undefined)) return `${subject} are missing.`;
    if (found.some((each) => each!.fingerprint === null)) return `${subject} are disabled.`;
    if (found.some((each) => each!.fingerprint !== set.fingerprint)) {
      return `${subject} were made for other columns or options.`;
    }
    // A renamed table keeps its triggers, beside which new ones would record everything again.
    const strays = this.strays(installed).filter(({ table }) => set.triggers.some((each) => each.table === table));
    return strays.length > 0 && set.model ? `${subject} are mixed with older ones.` : undefined;
  }

  /**
   * Whether the installed triggers are those of the first release for a table that several versioned entities map.
   * They still work, but know only the first entity's columns.
   */
  coverFirstEntity(model: Model, installed: readonly InstalledTrigger[]): boolean {
    const first = this.catalog.firstEntityAlone(model);
    if (!first) return false;
    const fingerprint = fingerprintOf(first);
    const script = this.dialect.triggers!.script(wholeShape(first), fingerprint);
    return !this.problemOf({ ...script, model, fingerprint, wanted: true }, installed);
  }

  /** The installed triggers that the options do not ask for. */
  strays(installed: readonly InstalledTrigger[]): InstalledTrigger[] {
    const wanted = this.sets.flatMap((set) => (set.wanted ? set.triggers : []));
    return installed.filter(({ table, name }) => !wanted.some((each) => each.table === table && each.name === name));
  }
}

export function outdatedTriggers(problem: string, cause?: unknown): VersioningError {
  return new VersioningError(
    "TRIGGERS_OUTDATED",
    `${problem} Nothing was written. Call installTriggers(), or run "typeorm-versioned triggers install".`,
    cause === undefined ? undefined : { cause },
  );
}

// A hash of what the triggers must do. Their SQL is left out, so that a later release can improve it.
export function fingerprintOf(model: Model): string {
  const columns = (list: Table["columns"]): unknown[] =>
    list.map(({ name, metadata: { type, isArray } }) => [name, typeof type === "function" ? type.name : type, isArray]);
  const { table, links, options } = model;
  return digest(
    [
      [GENERATION, model.entityType, pathInTriggers(table.metadata), pathInTriggers(model.store.metadata)],
      [columns(model.key), columns(model.columns).sort(), table.uniqueKeys.map(columns).sort()],
      links.map(({ name, owner, target }) => [name, columns(owner.columns), columns(target.columns)]).sort(),
      [[...model.minor].sort(), model.deleteDate?.name, model.classes && [...model.classes].sort()],
      [automaticEvents(model), options.storage === "diff"],
      ...(table.tenant ? [table.tenant.name] : []),
    ],
    16,
  );
}
