import type { DataSource, EntityManager, EntityTarget, ObjectLiteral, SelectQueryBuilder } from "typeorm";
import type { FieldPath } from "../decorators/field-path";
import type { EntityVersion } from "../entities/entity-version";
import { VersioningError } from "./base/errors";
import { checkChoice } from "./base/options-check";
import { dataSourceOf } from "./base/typeorm/metadata";
import type { Actor } from "./base/version-context";
import type { CallScope } from "./capture/entry/scope";
import { listenersOf, type VersionEvents, type VersionListener } from "./capture/runtime/listeners";
import { findRuntime, runtimeOf } from "./capture/runtime/runtime";
import type { Model } from "./model/model";
import { checkHasTenants, checkUsesTenants, givenTenant, otherTenant, type TenantId } from "./model/tenant";
import { allVersions, type AllVersionsOptions, type ValidityNames, type VersionRow } from "./read/as-of/all-versions";
import { asOf, type AsOfOptions } from "./read/as-of/as-of";
import type { VersionDiff } from "./read/diff/version-diff";
import { byActor, type ByActorOptions, loadActor } from "./read/history/actors";
import { blame, type Blame, type BlameOptions } from "./read/history/blame";
import {
  changeset,
  type Changeset,
  type ChangesetPage,
  changesets,
  type ChangesetsOptions,
} from "./read/history/changesets";
import { compare, type CompareOptions, diff, type DiffTarget, type RecordDiffOptions } from "./read/history/compare";
import { deleted, type DeletedOptions, type DeletedPage } from "./read/history/deleted";
import { describe, type VersionDescription } from "./read/history/describing/describe";
import { feed, type FeedOptions, type FeedPage } from "./read/history/feed/feed";
import { count, history, type HistoryOptions, iterate } from "./read/history/history";
import { loadRecord } from "./read/history/live-record";
import { offshoots, origin } from "./read/history/origin";
import {
  keyTaken,
  recordOfVersion,
  type RecordRef,
  type ResolvedRecord,
  findRecord,
  type ResolveOptions,
  resolveSubject,
} from "./read/history/record";
import { timeline, type TimelineOptions, type TimelinePage } from "./read/history/related/timeline";
import { search, type SearchOptions } from "./read/history/search";
import { findVersion, neighbour, type VersionSelector } from "./read/history/selector";
import { tenantListener } from "./read/history/tenant-listener";
import { hasChanges } from "./read/history/unsaved";
import {
  checkVisible,
  guardedSubjectQuery,
  guardedTableQuery,
  wantedOf,
  wantedOfChangeset,
  wantedOfVersions,
} from "./read/history/visibility";
import type { When } from "./read/history/when";
import type { BatchOptions } from "./write/batches";
import { type BranchOptions, branchOrFork } from "./write/copy/branch";
import { clone, type CloneOptions } from "./write/copy/clone";
import { move, type MoveManyOptions, type MoveOptions } from "./write/copy/move";
import { followMove, type MovedRecord } from "./write/copy/move-trail";
import { discard, type Draft, draft, type DraftOptions, drafts, type NewDraft } from "./write/drafts/drafts";
import { publish, type PublishOptions, type PublishResult } from "./write/drafts/publish";
import { importHistory, type ImportOptions, type ImportResult, type ImportSource } from "./write/import/import";
import { snapshot, type SnapshotOptions } from "./write/manual/snapshot";
import { merge, type MergeOptions, type MergeResult } from "./write/merge/merge";
import {
  changeTriggers,
  checkTriggers,
  type TriggerCheck,
  triggerSql,
  type TriggerSql,
} from "./write/migrations/install-triggers";
import { anonymize, type AnonymizeOptions } from "./write/privacy/anonymize";
import { redact, redactions, type RedactOptions } from "./write/privacy/redact";
import { erase, type EraseOptions, purge } from "./write/retention/erase";
import { setLabel, setPinned, trash, untrash } from "./write/retention/marks";
import { prune, pruneAll, type PruneOptions } from "./write/retention/prune";
import type { VersionSelection } from "./write/retention/selection";
import { preview, type PreviewOptions, revert, type RevertOptions } from "./write/revert/revert";
import { eraseTenant, type EraseTenantOptions } from "./write/tenants/erase-tenant";
import { fillTenants, type FillTenantsResult } from "./write/tenants/fill-tenants";
import { undo, type UndoOptions, type UndoResult } from "./write/undo/undo";
import { backfill } from "./write/verify/backfill";
import { replay, type ReplayOptions, type ReplayResult } from "./write/verify/replay";
import { verify, type VerifyOptions, type VerifyResult } from "./write/verify/verify";

/** Reads, compares and restores history. */
export class VersionRepository {
  readonly #source: DataSource | EntityManager;
  #tenant: (() => unknown) | undefined;
  /** The repository whose `forTenant()` made this one. */
  #outer: VersionRepository | undefined;

  /** Given an `EntityManager`, it works inside that manager's transaction. */
  constructor(source: DataSource | EntityManager) {
    if (typeof (source as Partial<DataSource> | undefined)?.createQueryBuilder !== "function") {
      throw new VersioningError("INVALID_ARGUMENT", "A VersionRepository needs a DataSource or an EntityManager.");
    }
    this.#source = source;
  }

  /**
   * A repository that sees and changes only one tenant's history and rows. A function is asked at each call.
   *
   * @example
   * ```ts
   * const own = versions.forTenant(42);
   * const { items } = await own.changesets();
   * ```
   * @throws `INVALID_ARGUMENT` for anything but a text or a whole number, `NOT_SET_UP` without the option `tenant`, and
   * `OTHER_TENANT` on the repository of another tenant.
   */
  forTenant(id: TenantId | (() => TenantId | null | undefined)): VersionRepository {
    const own = new VersionRepository(this.#source);
    own.#tenant = typeof id === "function" ? id : () => id;
    own.#outer = this;
    const runtime = findRuntime(this.dataSource);
    if (runtime) checkUsesTenants(runtime.options);
    if (typeof id !== "function") this.permitted(id);
    return own;
  }

  /**
   * Gives a tenant to the versions from before the option `tenant`, of one entity or of all. Safe to run again.
   *
   * @example
   * ```ts
   * const { filled, unknown } = await versions.fillTenants();
   * ```
   * @throws `NOT_SET_UP` without the option `tenant`, and `OTHER_TENANT` on a tenant's repository.
   */
  async fillTenants(entity?: EntityTarget<ObjectLiteral>, options?: BatchOptions): Promise<FillTenantsResult> {
    const scope = this.wholeScope("fillTenants()");
    checkUsesTenants(scope.runtime.options);
    return fillTenants(scope, this.models(entity), options);
  }

  /**
   * Deletes all versions and drafts of a tenant for good, in batches. Its rows stay. Safe to run again.
   *
   * @example
   * ```ts
   * const { erased } = await versions.eraseTenant(42, { force: true });
   * ```
   * @throws `PROTECTED_VERSION` for a pinned version without `force`, `STILL_REFERENCED` if a row refers to one,
   * and what `forTenant()` throws.
   */
  async eraseTenant(id: TenantId, options?: EraseTenantOptions): Promise<{ erased: number }> {
    const { tenant, ...all } = this.forTenant(this.permitted(id)).scope;
    return eraseTenant(all, tenant!, options);
  }

  /** A record's versions, oldest first. */
  async history<T>(record: RecordRef<T>, options?: HistoryOptions<NoInfer<T>>): Promise<EntityVersion<T>[]> {
    return (await history(this.scope, await this.resolve(record), options)) as EntityVersion<T>[];
  }

  /** `history()` for `for await`, with only a page in memory. */
  async *iterate<T>(record: RecordRef<T>, options?: HistoryOptions<NoInfer<T>>): AsyncGenerator<EntityVersion<T>> {
    yield* iterate(this.scope, await this.resolve(record), options) as AsyncGenerator<EntityVersion<T>>;
  }

  /** How many versions `history()` would return. */
  async count<T>(record: RecordRef<T>, options?: HistoryOptions<NoInfer<T>>): Promise<number> {
    return count(this.scope, await this.resolve(record), options);
  }

  /**
   * A page of the changesets that touched a record, or its relations while they were related to it. Newest first.
   *
   * @example
   * ```ts
   * const { items, cursor } = await versions.timeline(post, { relations: { comments: true }, take: 20 });
   * await versions.revert(post, { changeset: items[1] }, { relations: { comments: true } });
   * ```
   * @throws `NOT_VERSIONED` if history does not hold a relation, `UNKNOWN_FIELD` if `relations` names none,
   * `INVALID_OPTION` for a malformed option, and `NOT_SUPPORTED` if row security hides one of the versions.
   */
  async timeline<T>(record: RecordRef<T>, options?: TimelineOptions<NoInfer<T>>): Promise<TimelinePage> {
    return timeline(this.scope, await this.resolve(record), options);
  }

  /**
   * Versions for people to read, as plain JSON in the order given: a summary, captions, and the titles that their
   * records, actors and related records had at the time.
   *
   * @example
   * ```ts
   * const [entry] = await versions.describe(await versions.history(post, { order: "DESC", take: 20 }));
   * entry.summary; // Ada changed Status of Post "Hello" from draft to live
   * ```
   * @throws `INVALID_ARGUMENT` for anything but a list of versions, and `NOT_SUPPORTED` if row security hides one.
   */
  async describe(versions: readonly EntityVersion[]): Promise<VersionDescription[]> {
    return describe(this.scope, versions);
  }

  /**
   * A page of an entity's recycle bin: the last version of each deleted or soft-deleted record, newest first.
   *
   * @example
   * ```ts
   * const { items, cursor } = await versions.deleted(Post, { take: 20 });
   * await versions.revert(items[0], items[0]);
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history, and `INVALID_OPTION` for a malformed option.
   */
  async deleted<T>(entity: EntityTarget<T>, options?: DeletedOptions): Promise<DeletedPage<T>> {
    return (await deleted(this.scope, entity, options)) as DeletedPage<T>;
  }

  /**
   * The next page of all committed versions. Each comes once, and a record's in order, whatever the order of commits.
   *
   * @example
   * ```ts
   * const first = await versions.feed({ take: 500 });
   * const { items, cursor } = await versions.feed({ cursor: first.cursor });
   * ```
   * @throws `INVALID_OPTION` for a malformed option or cursor, `CONFLICT` if the table was restored or replaced since the
   * cursor, and `NOT_SUPPORTED` inside a transaction or in a set-up where it could miss a version.
   */
  async feed(options?: FeedOptions): Promise<FeedPage> {
    return feed(this.scope, options);
  }

  /** One version, or `null`. */
  async get<T>(record: RecordRef<T>, selector: VersionSelector): Promise<EntityVersion<T> | null> {
    return (await findVersion(this.scope, await this.resolve(record, selector), selector)) as EntityVersion<T> | null;
  }

  /** The version before this one, or `null`. */
  async previous<T>(version: EntityVersion<T>): Promise<EntityVersion<T> | null> {
    return (await neighbour(this.scope, version, "previous")) as EntityVersion<T> | null;
  }

  /** The version after this one, or `null`. */
  async next<T>(version: EntityVersion<T>): Promise<EntityVersion<T> | null> {
    return (await neighbour(this.scope, version, "next")) as EntityVersion<T> | null;
  }

  /** What an actor changed, in all entities, newest first. */
  async byActor(actor: Actor | null, options?: ByActorOptions): Promise<EntityVersion[]> {
    return byActor(this.scope, actor, options);
  }

  /** The entity that made a version; `null` if the actor was no entity or no longer exists. */
  async loadActor<A = ObjectLiteral>(version: EntityVersion): Promise<A | null> {
    return (await loadActor(this.scope, version)) as A | null;
  }

  /** A version's record as it is now, soft-deleted or not; `null` if it has no row. */
  async loadRecord<T>(version: EntityVersion<T>): Promise<T | null> {
    const record = await recordOfVersion(this.scope, version);
    return record.superseded ? null : ((await loadRecord(this.scope, record)) as T | null);
  }

  /** TypeORM's own builder over the version table, or over the part of it that is of one entity or record. */
  createQueryBuilder<T = unknown>(
    alias = "version",
    subject?: EntityTarget<T> | RecordRef<T>,
  ): SelectQueryBuilder<EntityVersion<T>> {
    const { scope } = this;
    const query =
      subject === undefined
        ? guardedTableQuery(scope, scope.runtime.stores[0], alias)
        : guardedSubjectQuery(scope, subject, alias);
    return query as SelectQueryBuilder<EntityVersion<T>>;
  }

  /** What changed between two states of a record and, with `relations`, in the records related to it. */
  async diff<T>(
    record: RecordRef<T>,
    from: DiffTarget<NoInfer<T>>,
    to: DiffTarget<NoInfer<T>> = "latest",
    options?: RecordDiffOptions<NoInfer<T>>,
  ): Promise<VersionDiff<T>> {
    return await diff(this.scope, await this.resolve(record, [from, to]), from, to, options);
  }

  /** How two versions, or the rows of two records, of one entity differ. */
  async compare<T>(
    first: EntityVersion<T> | RecordRef<T>,
    second: EntityVersion<NoInfer<T>> | RecordRef<NoInfer<T>>,
    options?: CompareOptions<NoInfer<T>>,
  ): Promise<VersionDiff<T>> {
    return await compare(this.scope, first, second, options);
  }

  /** Writes a version's state back, as a new version. A deleted record comes back under its own key. */
  async revert<T>(record: RecordRef<T>, selector: VersionSelector, options?: RevertOptions<NoInfer<T>>): Promise<T> {
    return (await revert(this.scope, await this.resolveToWrite(record, selector), selector, options)) as T;
  }

  /** The entity that `revert()` would leave, unsaved. It throws the losses that the revert would. */
  async preview<T>(record: RecordRef<T>, selector: VersionSelector, options?: PreviewOptions<NoInfer<T>>): Promise<T> {
    return (await preview(this.scope, await this.resolve(record, selector), selector, options)).entity as T;
  }

  /** A new record in a version's state, with a copy of the history up to it. */
  async branch<T>(record: RecordRef<T>, selector: VersionSelector, options?: BranchOptions<NoInfer<T>>): Promise<T> {
    return (await branchOrFork(
      "branch",
      this.scope,
      await this.resolveToWrite(record, selector),
      selector,
      options,
    )) as T;
  }

  /** A new record in a version's state, whose history starts there. */
  async fork<T>(record: RecordRef<T>, selector: VersionSelector, options?: BranchOptions<NoInfer<T>>): Promise<T> {
    return (await branchOrFork(
      "fork",
      this.scope,
      await this.resolveToWrite(record, selector),
      selector,
      options,
    )) as T;
  }

  /** Gives each row that has no history a `baseline` version, in one entity or in all. Safe to run again. */
  async backfill(entity?: EntityTarget<ObjectLiteral>, options?: BatchOptions): Promise<{ recorded: number }> {
    return backfill(this.scope, this.models(entity), options);
  }

  /**
   * Adds history with its own times and actors: entries, lines of `export`, an archive of `prune()`, or the table of
   * another library. It changes no record's row, works in batches, and is safe to run again.
   *
   * @example
   * ```ts
   * const createdAt = new Date("2019-05-01T09:00:00Z");
   * await versions.import([{ entity: Post, key: 5, event: "update", values: { title: "B" }, createdAt, actor: "ann" }]);
   * const { imported, skipped } = await versions.import({ from: "paper-trail" }, { dryRun: true });
   * ```
   * @throws `INVALID_ARGUMENT`, `INVALID_OPTION`, `UNKNOWN_FIELD`, `MISSING_KEY`, `NOT_VERSIONED`, `LIMIT_EXCEEDED` or
   * `FORMAT_TOO_NEW` with the number of a bad line or entry, `CONFLICT` if writers keep getting in its way, and
   * `OTHER_TENANT` on a tenant's repository.
   */
  async import(source: ImportSource, options?: ImportOptions): Promise<ImportResult> {
    return importHistory(this.wholeScope("import()"), source, options);
  }

  /** Calls `listener` for each such event of this DataSource, after the commit. Returns a function that stops it. */
  on<E extends keyof VersionEvents>(event: E, listener: VersionListener<E>): () => void {
    if (!this.#tenant || typeof listener !== "function") return listenersOf(this.dataSource).add(event, listener);
    const { runtime, tenant } = this.scope;
    const own = tenantListener(runtime, tenant!, event, listener as VersionListener<"created">);
    return listenersOf(this.dataSource).add(event as "created", own);
  }

  /** Switches recording on or off for the whole DataSource. */
  setEnabled(enabled: boolean): void {
    checkChoice("setEnabled()", "enabled", enabled ?? null, [true, false]);
    this.wholeScope("setEnabled()").runtime.enabled = enabled;
  }

  /** Makes a version of a record's row as it is now, or returns the latest one if that has this state already. */
  async snapshot<T>(record: RecordRef<T>, options?: SnapshotOptions<NoInfer<T>>): Promise<EntityVersion<T>> {
    return (await snapshot(
      this.scope,
      await this.resolveToRow(record, "take a snapshot of"),
      options as SnapshotOptions,
    )) as EntityVersion<T>;
  }

  /** Whether saving this entity would make a version. */
  async hasChanges(entity: object): Promise<boolean> {
    return hasChanges(this.scope, entity);
  }

  /** Gives a version a label, by which `{ label }` selects it. `null` removes the label. */
  async label<T>(record: RecordRef<T>, selector: VersionSelector, label: string | null): Promise<void> {
    return setLabel(this.scope, await this.resolveToWrite(record, selector), selector, label);
  }

  /**
   * Stores what `save(entity)` would write, to related records too, and leaves their rows and history alone.
   * Throws `MISSING_KEY`, `RECORD_NOT_FOUND`, `MISSING_VALUE`, or `NOT_SUPPORTED` for a change that it cannot keep.
   *
   * @example
   * post.title = "A better title";
   * const draft = await versions.draft(post);
   * await versions.publish(draft);
   */
  async draft<T extends object>(entity: T, options?: DraftOptions): Promise<NewDraft<T>> {
    return (await draft(this.scope, entity, options)) as NewDraft<T>;
  }

  /** A record's drafts, oldest first. */
  async drafts<T>(record: RecordRef<T>): Promise<Draft<T>[]> {
    return (await drafts(this.scope, await this.resolve(record))) as Draft<T>[];
  }

  /** Deletes a draft. */
  async discard(draft: EntityVersion): Promise<void> {
    return discard(this.scope, draft);
  }

  /** Applies a draft and deletes it, unless a field that it changes has been given another value since. */
  async publish<T>(draft: EntityVersion<T>, options?: PublishOptions): Promise<PublishResult<T>> {
    return (await publish(this.scope, draft, options)) as PublishResult<T>;
  }

  /** Spares versions from retention, and from erasing without `force`. */
  async pin<T>(record: RecordRef<T>, which: VersionSelection): Promise<void> {
    return setPinned(this.scope, await this.resolveToWrite(record, which), which, true);
  }

  /** Leaves pinned versions to retention again. */
  async unpin<T>(record: RecordRef<T>, which: VersionSelection): Promise<void> {
    return setPinned(this.scope, await this.resolveToWrite(record, which), which, false);
  }

  /** Hides versions from the history. `withTrashed` lists them, and `untrash()` brings them back. */
  async trash<T>(record: RecordRef<T>, which: VersionSelection): Promise<void> {
    return trash(this.scope, await this.resolveToWrite(record, which), which);
  }

  /** Puts trashed versions back in the history. */
  async untrash<T>(record: RecordRef<T>, which: VersionSelection): Promise<void> {
    return untrash(this.scope, await this.resolveToWrite(record, which), which);
  }

  /** Deletes versions for good, all or none of those named. The record's row stays as it is. */
  async erase<T>(record: RecordRef<T>, which: VersionSelection, options?: EraseOptions): Promise<{ erased: number }> {
    return erase(this.scope, await this.resolveToWrite(record, which), which, options);
  }

  /** Deletes a record's row together with all its versions and drafts, and records nothing of that. */
  async purge<T>(record: RecordRef<T>, options?: EraseOptions): Promise<{ erased: number }> {
    return purge(this.scope, await this.resolveToWrite(record), options);
  }

  /** Deletes the versions that are past the limits of `keep`: of one record, of one entity, or of all. */
  async prune<T>(subject?: EntityTarget<T> | RecordRef<T>, options?: PruneOptions): Promise<{ pruned: number }> {
    const { scope } = this;
    if (subject === undefined) return pruneAll(scope, options);
    return prune(scope, [await resolveSubject(scope, subject, { mode: "master" })], options);
  }

  /** TypeORM's own builder over the data as it was at a time, or right after a changeset. Joins see that moment too. */
  asOf<T extends ObjectLiteral>(
    entity: EntityTarget<T>,
    when: When,
    alias?: string,
    options?: AsOfOptions,
  ): SelectQueryBuilder<T> {
    return asOf(this.scope, entity, when, alias, options) as SelectQueryBuilder<T>;
  }

  /** TypeORM's own builder with a row for each version of an entity, which has `version`, `validFrom` and `validTo`. */
  allVersions<T extends ObjectLiteral, const Names extends ValidityNames = object>(
    entity: EntityTarget<T>,
    alias?: string,
    options?: AllVersionsOptions<Names>,
  ): SelectQueryBuilder<VersionRow<T, Names>> {
    return allVersions(this.scope, entity, alias, options) as SelectQueryBuilder<VersionRow<T, Names>>;
  }

  /** A page of the transactions that changed versioned records, newest first. */
  async changesets(options?: ChangesetsOptions): Promise<ChangesetPage> {
    await checkVisible(this.scope, { models: this.models(undefined) });
    return changesets(this.scope, options);
  }

  /** All that one transaction changed, in order; empty for an unknown id. */
  async changeset(id: string | Changeset, options?: { take?: number; skip?: number }): Promise<EntityVersion[]> {
    await checkVisible(this.scope, wantedOfChangeset(this.scope, "changeset()", id));
    return changeset(this.scope, id, options);
  }

  /** Reverses one transaction, as a new one. Where that would destroy later changes, it lists them and writes nothing. */
  async undo(id: string | Changeset, options?: UndoOptions): Promise<UndoResult> {
    await checkVisible(this.scope, { ...wantedOfChangeset(this.scope, "undo()", id), mode: "master" });
    return undo(this.scope, id, options);
  }

  /** Reports where the table of one entity, or of each, disagrees with its history. */
  async verify(entity?: EntityTarget<ObjectLiteral>, options?: VerifyOptions): Promise<VerifyResult> {
    const models = this.models(entity);
    await checkVisible(this.scope, { models, allRows: true, mode: "master" });
    return verify(this.scope, models, options);
  }

  /** Rebuilds the tables of some entities, or of all, from history. Safe to run again after an interruption. */
  async replay(
    entities?: EntityTarget<ObjectLiteral> | readonly EntityTarget<ObjectLiteral>[],
    options?: ReplayOptions,
  ): Promise<ReplayResult> {
    const { scope } = this;
    const models =
      entities === undefined ? this.models(undefined) : [entities].flat().flatMap((each) => this.models(each ?? null));
    await checkVisible(scope, { models, allRows: true, mode: "master" });
    return replay(scope, models, options);
  }

  /** For each field of a record, its value and the version that last set it. */
  async blame<T>(record: RecordRef<T>, options?: BlameOptions): Promise<Blame<T>> {
    return (await blame(this.scope, await this.resolve(record, options?.at), options)) as Blame<T>;
  }

  /** The versions of an entity, or of one record, that changed a field, perhaps from or to a value. Newest first. */
  async search<T>(subject: EntityTarget<T>, options: SearchOptions<NoInfer<T>>): Promise<EntityVersion<T>[]>;
  async search<T>(subject: RecordRef<T>, options: SearchOptions<NoInfer<T>>): Promise<EntityVersion<T>[]>;
  async search(subject: unknown, options: SearchOptions): Promise<EntityVersion[]> {
    const resolved = await resolveSubject(this.scope, subject);
    await checkVisible(this.scope, wantedOf(resolved));
    return search(this.scope, resolved, options);
  }

  /** The version that a branch or a fork was made from; `null` for any other record. */
  async origin<T>(record: RecordRef<T>): Promise<EntityVersion<T> | null> {
    const resolved = await this.resolve(record);
    const found = await origin(this.scope, resolved);
    await checkVisible(this.scope, wantedOfVersions(resolved.model, found ? [found] : []));
    return found as EntityVersion<T> | null;
  }

  /** The `branch` or `fork` version of each record that was made from this one, oldest first. */
  async offshoots<T>(record: RecordRef<T>): Promise<EntityVersion<T>[]> {
    const resolved = await this.resolve(record);
    const found = await offshoots(this.scope, resolved);
    await checkVisible(this.scope, wantedOfVersions(resolved.model, found));
    return found as EntityVersion<T>[];
  }

  /** Writes to `target` what `branch` has changed since their common version. With a conflict, writes nothing. */
  async merge<T>(
    branch: RecordRef<T>,
    target: RecordRef<NoInfer<T>>,
    options?: MergeOptions<NoInfer<T>>,
  ): Promise<MergeResult<T>> {
    const [from, into] = [await this.resolveToRow(branch, "merge"), await this.resolveToRow(target, "merge into")];
    const result = await merge(this.scope, from, into, options);
    return result as MergeResult<T>;
  }

  /** Removes fields from a record's versions, its drafts and the copies that its branches inherited, for good. */
  async redact<T>(
    record: RecordRef<T>,
    fields: readonly FieldPath<NoInfer<T>>[],
    options?: RedactOptions<NoInfer<T>>,
  ): Promise<{ versions: number }> {
    return redact(this.scope, await this.resolveToWrite(record), fields, options);
  }

  /** Who redacted a record and when, oldest first. Each note's `metadata` has `fields` and `versions`. */
  async redactions(record: RecordRef<unknown>): Promise<EntityVersion[]> {
    return redactions(this.scope, await this.resolve(record));
  }

  /** Replaces an actor in all versions of all entities, for good. */
  async anonymize(actor: Actor, options?: AnonymizeOptions): Promise<{ versions: number }> {
    return anonymize(this.scope, actor, options);
  }

  /** Copies a record, versioned or not, with the children that `relations` names. All or nothing. */
  async clone<T>(record: RecordRef<T>, options?: CloneOptions<NoInfer<T>>): Promise<T> {
    return (await clone(this.scope, record, options as CloneOptions)) as T;
  }

  /** Moves the rows that match `where` to another entity's table. `moved` does not count their children. */
  move<Source, Target>(
    source: EntityTarget<Source>,
    target: EntityTarget<Target>,
    options: MoveManyOptions<NoInfer<Source>, NoInfer<Target>>,
  ): Promise<{ moved: number }>;
  /** Moves a record, versioned or not, to another entity's table, and returns it as it is there. */
  move<Source, Target = ObjectLiteral>(
    source: RecordRef<Source>,
    target: EntityTarget<Target>,
    options?: MoveOptions<NoInfer<Source>, NoInfer<Target>>,
  ): Promise<Target>;
  async move(source: unknown, target: unknown, options?: unknown): Promise<unknown> {
    return move(this.scope, source, target, options as MoveOptions);
  }

  /** Where a record was moved to, as `[Entity, key]`; `null` unless its history ends with a move. */
  async movedTo<T>(record: RecordRef<T>): Promise<MovedRecord | null> {
    return followMove(this.scope, await this.resolve(record), "movedTo");
  }

  /** Where a record was moved from, as `[Entity, key]`; `null` if it was not made by a move. */
  async movedFrom<T>(record: RecordRef<T>): Promise<MovedRecord | null> {
    return followMove(this.scope, await this.resolve(record), "movedFrom");
  }

  /** Makes the database's triggers those that the options ask for. Safe to run again. */
  async installTriggers(): Promise<void> {
    return changeTriggers(this.wholeScope("installTriggers()"), "install");
  }

  /** Removes the triggers and all that came with them. History stays. Safe to run again. */
  async uninstallTriggers(): Promise<void> {
    return changeTriggers(this.wholeScope("uninstallTriggers()"), "uninstall");
  }

  /** Reports the triggers that are missing, outdated or no longer asked for. */
  async checkTriggers(): Promise<TriggerCheck> {
    return checkTriggers(this.scope);
  }

  /** The SQL of `installTriggers()` and `uninstallTriggers()`, for a migration. */
  triggerSql(): TriggerSql {
    return triggerSql(this.scope.runtime);
  }

  private get dataSource(): DataSource {
    return "driver" in this.#source ? this.#source : dataSourceOf(this.#source);
  }

  // Asked at each call: libraries such as typeorm-transactional swap a DataSource's manager during a transaction.
  private get scope(): CallScope {
    const runtime = runtimeOf(this.dataSource);
    const manager = "driver" in this.#source ? this.#source.manager : this.#source;
    if (!this.#tenant) return { runtime, manager };
    checkUsesTenants(runtime.options);
    return { runtime, manager, tenant: this.#outer!.permitted(this.#tenant()) };
  }

  /** For a call that affects all tenants. */
  private wholeScope(call: string): CallScope {
    const { scope } = this;
    if (scope.tenant !== undefined) throw otherTenant(scope.tenant, `call ${call}, which affects all tenants`);
    return scope;
  }

  /** The key of a tenant that this repository may work for: any, unless it has one of its own. */
  private permitted(id: unknown): string {
    const tables = findRuntime(this.dataSource)?.catalog.tables ?? [];
    const [wanted, current] = [givenTenant(tables, id), this.#tenant?.() ?? null];
    const own = current === null ? wanted : givenTenant(tables, current);
    if (own !== wanted) throw otherTenant(own, `act for tenant ${wanted}`);
    return this.#outer?.permitted(id) ?? wanted;
  }

  private async resolve(record: unknown, selectors?: unknown, mode?: ResolveOptions["mode"]): Promise<ResolvedRecord> {
    const resolved = await findRecord(this.scope, record, { selectors, mode });
    await checkVisible(this.scope, { ...wantedOf(resolved), mode });
    return resolved;
  }

  private resolveToWrite(record: unknown, selectors?: unknown): Promise<ResolvedRecord> {
    return this.resolve(record, selectors, "master");
  }

  /** For a call that works on the record's row. `action` completes "Cannot … Post 7". */
  private async resolveToRow(record: unknown, action: string): Promise<ResolvedRecord> {
    const resolved = await this.resolveToWrite(record);
    if (resolved.superseded) throw keyTaken(resolved, `${action} ${resolved.model.describe(resolved.entityId)}`);
    return resolved;
  }

  /** One entity's model, or all that can have history in this scope. */
  private models(entity: unknown): Model[] {
    const {
      runtime: { catalog },
      tenant,
    } = this.scope;
    if (entity === undefined)
      return tenant === undefined ? catalog.models : catalog.models.filter(({ table }) => table.tenant);
    const model = catalog.modelOf(entity);
    checkHasTenants(tenant, model.table, "work on all of");
    return [model];
  }
}
