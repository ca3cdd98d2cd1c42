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
import { findVersion, neighbour, type SelectorOrText, type VersionSelector } from "./read/history/selector";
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

  /**
   * A record's versions, oldest first.
   *
   * @example
   * ```ts
   * const page = await versions.history(post, { order: "DESC", take: 20 });
   * page[0].changes; // { title: { old: "Helo", new: "Hello" } }
   * await versions.history([Post, 7]); // by key, also after a deletion
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history, `UNKNOWN_FIELD` if `field` is not versioned, and
   * `INVALID_OPTION` for a malformed option.
   */
  async history<T>(record: RecordRef<T>, options?: HistoryOptions<NoInfer<T>>): Promise<EntityVersion<T>[]> {
    return (await history(this.scope, await this.resolve(record), options)) as EntityVersion<T>[];
  }

  /**
   * `history()` for `for await`, with only a page in memory.
   *
   * @example
   * ```ts
   * for await (const each of versions.iterate(post)) console.log(each.version, each.event);
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history, `UNKNOWN_FIELD` if `field` is not versioned, and
   * `INVALID_OPTION` for a malformed option.
   */
  async *iterate<T>(record: RecordRef<T>, options?: HistoryOptions<NoInfer<T>>): AsyncGenerator<EntityVersion<T>> {
    yield* iterate(this.scope, await this.resolve(record), options) as AsyncGenerator<EntityVersion<T>>;
  }

  /**
   * How many versions `history()` would return.
   *
   * @example
   * ```ts
   * await versions.count(post, { field: "title" }); // how many versions set the title
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history, `UNKNOWN_FIELD` if `field` is not versioned, and
   * `INVALID_OPTION` for a malformed option.
   */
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

  /**
   * One version, or `null`.
   *
   * @example
   * ```ts
   * const second = await versions.get(post, 2);
   * second?.toEntity(); // the Post as it was
   * await versions.get(post, new Date("2025-06-01")); // the version in force then
   * await versions.get(post, { label: "approved" });
   * ```
   * @throws `INVALID_ARGUMENT` for a malformed selector, and `FOREIGN_VERSION` for a version of another record.
   */
  async get<T, Text extends string = string>(
    record: RecordRef<T>,
    selector: SelectorOrText<Text>,
  ): Promise<EntityVersion<T> | null> {
    return (await findVersion(
      this.scope,
      await this.resolve(record, selector),
      selector as VersionSelector,
    )) as EntityVersion<T> | null;
  }

  /**
   * The version before this one, or `null`.
   *
   * @example
   * ```ts
   * const before = await versions.previous(version);
   * ```
   * @throws `INVALID_ARGUMENT` for anything but a version, and `NOT_VERSIONED` if its entity is no longer versioned.
   */
  async previous<T>(version: EntityVersion<T>): Promise<EntityVersion<T> | null> {
    return (await neighbour(this.scope, version, "previous")) as EntityVersion<T> | null;
  }

  /**
   * The version after this one, or `null`.
   *
   * @example
   * ```ts
   * const after = await versions.next(version);
   * ```
   * @throws `INVALID_ARGUMENT` for anything but a version, and `NOT_VERSIONED` if its entity is no longer versioned.
   */
  async next<T>(version: EntityVersion<T>): Promise<EntityVersion<T> | null> {
    return (await neighbour(this.scope, version, "next")) as EntityVersion<T> | null;
  }

  /**
   * What an actor changed, in all entities, newest first.
   *
   * @example
   * ```ts
   * const page = await versions.byActor(user, { take: 50 });
   * const more = await versions.byActor(user, { take: 50, before: page.at(-1) });
   * ```
   * @throws `MISSING_KEY` for an entity that has no key, and `INVALID_OPTION` for a malformed option.
   */
  async byActor(actor: Actor | null, options?: ByActorOptions): Promise<EntityVersion[]> {
    return byActor(this.scope, actor, options);
  }

  /**
   * The entity that made a version; `null` if the actor was no entity or no longer exists.
   *
   * @example
   * ```ts
   * const editor = await versions.loadActor<User>(version);
   * ```
   * @throws `VERSION_NOT_FOUND` on a tenant's repository, for a version of another tenant.
   */
  async loadActor<A = ObjectLiteral>(version: EntityVersion): Promise<A | null> {
    return (await loadActor(this.scope, version)) as A | null;
  }

  /**
   * A version's record as it is now, soft-deleted or not; `null` if it has no row.
   *
   * @example
   * ```ts
   * const today = await versions.loadRecord(version);
   * ```
   * @throws `INVALID_ARGUMENT` for anything but a version, and `NOT_VERSIONED` if its entity is no longer versioned.
   */
  async loadRecord<T>(version: EntityVersion<T>): Promise<T | null> {
    const record = await recordOfVersion(this.scope, version);
    return record.superseded ? null : ((await loadRecord(this.scope, record)) as T | null);
  }

  /**
   * TypeORM's own builder over the version table, or over the part of it that is of one entity or record.
   *
   * @example
   * ```ts
   * await versions.createQueryBuilder("v", Post).where("v.event = :event", { event: "delete" }).getMany();
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history. The query fails with `NOT_SUPPORTED` where row security hides
   * versions.
   */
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

  /**
   * What changed between two states of a record and, with `relations`, in the records related to it.
   *
   * @example
   * ```ts
   * const diff = await versions.diff(post, 1, 2);
   * diff.changes; // { title: { old: "Helo", new: "Hello" } }
   * diff.toHtml();
   * await versions.diff(post, "first", "live", { relations: { comments: true } });
   * ```
   * @throws `VERSION_NOT_FOUND` or `FOREIGN_VERSION` if a side is no version of the record, and `UNKNOWN_FIELD` if an
   * option names no field.
   */
  async diff<T>(
    record: RecordRef<T>,
    from: DiffTarget<NoInfer<T>>,
    to: DiffTarget<NoInfer<T>> = "latest",
    options?: RecordDiffOptions<NoInfer<T>>,
  ): Promise<VersionDiff<T>> {
    return await diff(this.scope, await this.resolve(record, [from, to]), from, to, options);
  }

  /**
   * How two versions, or the rows of two records, of one entity differ.
   *
   * @example
   * ```ts
   * const diff = await versions.compare([Post, 7], [Post, 8], { ignore: ["slug"] });
   * console.log(diff.toText());
   * ```
   * @throws `RECORD_NOT_FOUND` if a record has no row, and `INVALID_ARGUMENT` if the two are of different entities.
   */
  async compare<T>(
    first: EntityVersion<T> | RecordRef<T>,
    second: EntityVersion<NoInfer<T>> | RecordRef<NoInfer<T>>,
    options?: CompareOptions<NoInfer<T>>,
  ): Promise<VersionDiff<T>> {
    return await compare(this.scope, first, second, options);
  }

  /**
   * Writes a version's state back, as a new version. A deleted record comes back under its own key.
   *
   * @example
   * ```ts
   * const restored = await versions.revert(post, 2, { comment: "Undo the vandalism" });
   * await versions.revert(post, 2, { fields: ["title"], ifVersion: 5 });
   * await versions.revert([Post, 7], "latest", { relations: { comments: true } }); // after a deletion
   * ```
   * @throws `VERSION_NOT_FOUND` if there is no such version; `UNIQUE_CONFLICT`, `MISSING_RELATION`, `MISSING_VALUE` or
   * `SCHEMA_MISMATCH` if its state no longer fits, which `values` mends; `DATA_LOSS` if it would destroy what history
   * does not keep; `STILL_REFERENCED` if a child cannot be deleted; and `CONFLICT` if `ifVersion` is not the latest or
   * the key has gone to another record.
   */
  async revert<T, Text extends string = string>(
    record: RecordRef<T>,
    selector: SelectorOrText<Text>,
    options?: RevertOptions<NoInfer<T>>,
  ): Promise<T> {
    return (await revert(
      this.scope,
      await this.resolveToWrite(record, selector),
      selector as VersionSelector,
      options,
    )) as T;
  }

  /**
   * The entity that `revert()` would leave, unsaved. It throws the losses that the revert would.
   *
   * @example
   * ```ts
   * const unsaved = await versions.preview(post, 2, { relations: { comments: true } });
   * ```
   * @throws `VERSION_NOT_FOUND` if there is no such version, and `DATA_LOSS` if the revert would destroy what history
   * does not keep.
   */
  async preview<T, Text extends string = string>(
    record: RecordRef<T>,
    selector: SelectorOrText<Text>,
    options?: PreviewOptions<NoInfer<T>>,
  ): Promise<T> {
    return (await preview(this.scope, await this.resolve(record, selector), selector as VersionSelector, options))
      .entity as T;
  }

  /**
   * A new record in a version's state, with a copy of the history up to it.
   *
   * @example
   * ```ts
   * const branch = await versions.branch(post, 2, { values: { slug: "second-edition" } });
   * await versions.history(branch); // versions 1 and 2 of the post, then a "branch"
   * ```
   * @throws `VERSION_NOT_FOUND` if there is no such version, and `UNIQUE_CONFLICT`, `MISSING_VALUE` or
   * `MISSING_RELATION` if the new record cannot be written, which `values` mends.
   */
  async branch<T, Text extends string = string>(
    record: RecordRef<T>,
    selector: SelectorOrText<Text>,
    options?: BranchOptions<NoInfer<T>>,
  ): Promise<T> {
    return (await branchOrFork(
      "branch",
      this.scope,
      await this.resolveToWrite(record, selector),
      selector as VersionSelector,
      options,
    )) as T;
  }

  /**
   * A new record in a version's state, whose history starts there.
   *
   * @example
   * ```ts
   * const fork = await versions.fork(post, "first", { values: { slug: "fresh-start" } });
   * await versions.history(fork); // one "fork"
   * ```
   * @throws `VERSION_NOT_FOUND` if there is no such version, and `UNIQUE_CONFLICT`, `MISSING_VALUE` or
   * `MISSING_RELATION` if the new record cannot be written, which `values` mends.
   */
  async fork<T, Text extends string = string>(
    record: RecordRef<T>,
    selector: SelectorOrText<Text>,
    options?: BranchOptions<NoInfer<T>>,
  ): Promise<T> {
    return (await branchOrFork(
      "fork",
      this.scope,
      await this.resolveToWrite(record, selector),
      selector as VersionSelector,
      options,
    )) as T;
  }

  /**
   * Gives each row that has no history a `baseline` version, in one entity or in all. Safe to run again.
   *
   * @example
   * ```ts
   * const { recorded } = await versions.backfill(Post, { onProgress: ({ done, total }) => console.log(done, total) });
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history, and `MISSING_TABLE` before the version table is created.
   */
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

  /**
   * Calls `listener` for each such event of this DataSource, after the commit. Returns a function that stops it.
   *
   * @example
   * ```ts
   * const stop = versions.on("created", (created) => console.log(created.entityType, created.changes));
   * stop();
   * ```
   * @throws `INVALID_OPTION` for an unknown event. If a listener throws, the write stays and its call rejects with
   * `LISTENER_FAILED`.
   */
  on<E extends keyof VersionEvents>(event: E, listener: VersionListener<E>): () => void {
    if (!this.#tenant || typeof listener !== "function") return listenersOf(this.dataSource).add(event, listener);
    const { runtime, tenant } = this.scope;
    const own = tenantListener(runtime, tenant!, event, listener as VersionListener<"created">);
    return listenersOf(this.dataSource).add(event as "created", own);
  }

  /**
   * Switches recording on or off for the whole DataSource.
   *
   * @example
   * ```ts
   * versions.setEnabled(false); // for one piece of work, use withoutVersioning()
   * ```
   * @throws `INVALID_OPTION` for anything but a boolean, and `OTHER_TENANT` on a tenant's repository.
   */
  setEnabled(enabled: boolean): void {
    checkChoice("setEnabled()", "enabled", enabled ?? null, [true, false]);
    this.wholeScope("setEnabled()").runtime.enabled = enabled;
  }

  /**
   * Makes a version of a record's row as it is now, or returns the latest one if that has this state already.
   *
   * @example
   * ```ts
   * const approved = await versions.snapshot(post, { label: "approved", pinned: true });
   * ```
   * @throws `RECORD_NOT_FOUND` if the record has no row, `CONFLICT` if its key has gone to another, and
   * `VERSION_NOT_FOUND` if a hook skips the version.
   */
  async snapshot<T>(record: RecordRef<T>, options?: SnapshotOptions<NoInfer<T>>): Promise<EntityVersion<T>> {
    return (await snapshot(
      this.scope,
      await this.resolveToRow(record, "take a snapshot of"),
      options as SnapshotOptions,
    )) as EntityVersion<T>;
  }

  /**
   * Whether saving this entity would make a version.
   *
   * @example
   * ```ts
   * post.title = "A better title";
   * await versions.hasChanges(post); // true
   * ```
   * @throws `INVALID_ARGUMENT` for anything but an entity instance, and `NOT_VERSIONED` if its entity has no history.
   */
  async hasChanges(entity: object): Promise<boolean> {
    return hasChanges(this.scope, entity);
  }

  /**
   * Gives a version a label, by which `{ label }` selects it. `null` removes the label.
   *
   * @example
   * ```ts
   * await versions.label(post, 3, "approved");
   * await versions.revert(post, { label: "approved" });
   * ```
   * @throws `VERSION_NOT_FOUND` if there is no such version, and `LIMIT_EXCEEDED` for a label of over 128 characters.
   */
  async label<T>(record: RecordRef<T>, selector: VersionSelector, label: string | null): Promise<void> {
    return setLabel(this.scope, await this.resolveToWrite(record, selector), selector, label);
  }

  /**
   * Stores what `save(entity)` would write, to related records too, and leaves their rows and history alone.
   *
   * @example
   * ```ts
   * post.title = "A better title";
   * const draft = await versions.draft(post, { comment: "Suggested by the editor" });
   * draft.changes; // { title: { old: "A title", new: "A better title" } }
   * ```
   * @throws `MISSING_KEY` if the entity was never saved, `RECORD_NOT_FOUND` if it has no row, `MISSING_VALUE` if a
   * related record lacks a required value, and `NOT_SUPPORTED` for a change that a draft cannot keep.
   */
  async draft<T extends object>(entity: T, options?: DraftOptions): Promise<NewDraft<T>> {
    return (await draft(this.scope, entity, options)) as NewDraft<T>;
  }

  /**
   * A record's drafts, oldest first.
   *
   * @example
   * ```ts
   * for (const draft of await versions.drafts(post)) console.log(draft.actorId, draft.changes);
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history, and `MISSING_KEY` if the record was never saved.
   */
  async drafts<T>(record: RecordRef<T>): Promise<Draft<T>[]> {
    return (await drafts(this.scope, await this.resolve(record))) as Draft<T>[];
  }

  /**
   * Deletes a draft.
   *
   * @example
   * ```ts
   * const [draft] = await versions.drafts(post);
   * await versions.discard(draft);
   * ```
   * @throws `VERSION_NOT_FOUND` if it is published or discarded already, and `INVALID_ARGUMENT` for anything but a
   * draft.
   */
  async discard(draft: EntityVersion): Promise<void> {
    return discard(this.scope, draft);
  }

  /**
   * Applies a draft and deletes it, unless a field that it changes has been given another value since.
   *
   * @example
   * ```ts
   * const [draft] = await versions.drafts(post);
   * const { ok, conflicts } = await versions.publish(draft);
   * if (!ok) console.log(conflicts); // nothing was written
   * ```
   * @throws `VERSION_NOT_FOUND` if it is published or discarded already, `RECORD_NOT_FOUND` if the record has no row,
   * and `UNIQUE_CONFLICT`, `MISSING_RELATION` or `DATA_LOSS` as `revert()` does.
   */
  async publish<T>(draft: EntityVersion<T>, options?: PublishOptions): Promise<PublishResult<T>> {
    return (await publish(this.scope, draft, options)) as PublishResult<T>;
  }

  /**
   * Spares versions from retention, and from erasing without `force`.
   *
   * @example
   * ```ts
   * await versions.pin(post, [1, { label: "approved" }]);
   * ```
   * @throws `VERSION_NOT_FOUND` if one of them does not exist, and `INVALID_ARGUMENT` for a draft.
   */
  async pin<T>(record: RecordRef<T>, which: VersionSelection): Promise<void> {
    return setPinned(this.scope, await this.resolveToWrite(record, which), which, true);
  }

  /**
   * Leaves pinned versions to retention again.
   *
   * @example
   * ```ts
   * await versions.unpin(post, "all");
   * ```
   * @throws `VERSION_NOT_FOUND` if one of them does not exist, and `INVALID_ARGUMENT` for a draft.
   */
  async unpin<T>(record: RecordRef<T>, which: VersionSelection): Promise<void> {
    return setPinned(this.scope, await this.resolveToWrite(record, which), which, false);
  }

  /**
   * Hides versions from the history. `withTrashed` lists them, and `untrash()` brings them back.
   *
   * @example
   * ```ts
   * await versions.trash(post, [4, 5]);
   * await versions.history(post, { withTrashed: true });
   * ```
   * @throws `VERSION_NOT_FOUND` if one of them does not exist, and `INVALID_ARGUMENT` for a draft.
   */
  async trash<T>(record: RecordRef<T>, which: VersionSelection): Promise<void> {
    return trash(this.scope, await this.resolveToWrite(record, which), which);
  }

  /**
   * Puts trashed versions back in the history.
   *
   * @example
   * ```ts
   * await versions.untrash(post, 4);
   * ```
   * @throws `VERSION_NOT_FOUND` if one of them does not exist, and `INVALID_ARGUMENT` for a draft.
   */
  async untrash<T>(record: RecordRef<T>, which: VersionSelection): Promise<void> {
    return untrash(this.scope, await this.resolveToWrite(record, which), which);
  }

  /**
   * Deletes versions for good, all or none of those named. The record's row stays as it is.
   *
   * @example
   * ```ts
   * const { erased } = await versions.erase(post, [1, 2]);
   * ```
   * @throws `VERSION_NOT_FOUND` if one of them does not exist, `PROTECTED_VERSION` for a pinned one without `force`,
   * and `STILL_REFERENCED` if a row refers to one.
   */
  async erase<T>(record: RecordRef<T>, which: VersionSelection, options?: EraseOptions): Promise<{ erased: number }> {
    return erase(this.scope, await this.resolveToWrite(record, which), which, options);
  }

  /**
   * Deletes a record's row together with all its versions and drafts, and records nothing of that.
   *
   * @example
   * ```ts
   * const { erased } = await versions.purge([User, 7], { force: true });
   * ```
   * @throws `PROTECTED_VERSION` for a pinned version without `force`, `STILL_REFERENCED` if a foreign key forbids it,
   * `SCHEMA_MISMATCH` if history under a former name may hold the record, and `NOT_SUPPORTED` in a PostgreSQL
   * transaction above `READ COMMITTED`.
   */
  async purge<T>(record: RecordRef<T>, options?: EraseOptions): Promise<{ erased: number }> {
    return purge(this.scope, await this.resolveToWrite(record), options);
  }

  /**
   * Deletes the versions that are past the limits of `keep`: of one record, of one entity, or of all.
   *
   * @example
   * ```ts
   * await versions.prune(Post, { dryRun: true }); // { pruned: 1200 }, and nothing is removed
   * await versions.prune();
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history, and `PROTECTED_VERSION` if history is append-only for this
   * role.
   */
  async prune<T>(subject?: EntityTarget<T> | RecordRef<T>, options?: PruneOptions): Promise<{ pruned: number }> {
    const { scope } = this;
    if (subject === undefined) return pruneAll(scope, options);
    return prune(scope, [await resolveSubject(scope, subject, { mode: "master" })], options);
  }

  /**
   * TypeORM's own builder over the data as it was at a time, or right after a changeset. Joins see that moment too.
   *
   * @example
   * ```ts
   * const live = await versions
   *   .asOf(Post, new Date("2025-06-01"), "post")
   *   .leftJoinAndSelect("post.author", "author")
   *   .where("post.status = :status", { status: "live" })
   *   .getMany();
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history, and `INVALID_ARGUMENT` for a malformed moment. The query
   * fails with `VERSION_NOT_FOUND` for an unknown changeset, and with `UNKNOWN_FIELD` if it names a field that is not
   * versioned.
   */
  asOf<T extends ObjectLiteral>(
    entity: EntityTarget<T>,
    when: When,
    alias?: string,
    options?: AsOfOptions,
  ): SelectQueryBuilder<T> {
    return asOf(this.scope, entity, when, alias, options) as SelectQueryBuilder<T>;
  }

  /**
   * TypeORM's own builder with a row for each version of an entity, which has `version`, `validFrom` and `validTo`.
   *
   * @example
   * ```ts
   * const rows = await versions.allVersions(Post, "post").where({ id: 7 }).orderBy("post.version").getMany();
   * for (const { title, validFrom, validTo } of rows) console.log(title, validFrom, validTo);
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history, and `INVALID_OPTION` if it has one of those three properties
   * itself, which `names` mends.
   */
  allVersions<T extends ObjectLiteral, const Names extends ValidityNames = object>(
    entity: EntityTarget<T>,
    alias?: string,
    options?: AllVersionsOptions<Names>,
  ): SelectQueryBuilder<VersionRow<T, Names>> {
    return allVersions(this.scope, entity, alias, options) as SelectQueryBuilder<VersionRow<T, Names>>;
  }

  /**
   * A page of the transactions that changed versioned records, newest first.
   *
   * @example
   * ```ts
   * const { items, cursor } = await versions.changesets({ actor: user, take: 20 });
   * if (cursor) await versions.changesets({ actor: user, take: 20, cursor });
   * ```
   * @throws `INVALID_OPTION` for a malformed option, and `NOT_SUPPORTED` if row security hides versions.
   */
  async changesets(options?: ChangesetsOptions): Promise<ChangesetPage> {
    await checkVisible(this.scope, { models: this.models(undefined) });
    return changesets(this.scope, options);
  }

  /**
   * All that one transaction changed, in order; empty for an unknown id.
   *
   * @example
   * ```ts
   * for (const each of await versions.changeset(version.changesetId)) console.log(each.entityType, each.changes);
   * ```
   * @throws `INVALID_ARGUMENT` for anything but a changeset or its id, and `NOT_SUPPORTED` if row security hides one of
   * its versions.
   */
  async changeset(id: string | Changeset, options?: { take?: number; skip?: number }): Promise<EntityVersion[]> {
    await checkVisible(this.scope, wantedOfChangeset(this.scope, "changeset()", id));
    return changeset(this.scope, id, options);
  }

  /**
   * Reverses one transaction, as a new one. Where that would destroy later changes, it lists them and writes nothing.
   *
   * @example
   * ```ts
   * const { ok, conflicts } = await versions.undo(version.changesetId, { comment: "Wrong import" });
   * if (!ok) console.log(conflicts); // nothing was written
   * ```
   * @throws `VERSION_NOT_FOUND` if the changeset is unknown or has lost versions; `UNIQUE_CONFLICT`, `MISSING_RELATION`
   * or `MISSING_VALUE` if an old state no longer fits; and with `force`, `STILL_REFERENCED` or `CONFLICT`.
   */
  async undo(id: string | Changeset, options?: UndoOptions): Promise<UndoResult> {
    await checkVisible(this.scope, { ...wantedOfChangeset(this.scope, "undo()", id), mode: "master" });
    return undo(this.scope, id, options);
  }

  /**
   * Reports where the table of one entity, or of each, disagrees with its history.
   *
   * @example
   * ```ts
   * const { ok, problems } = await versions.verify(Post);
   * if (!ok) await versions.verify(Post, { record: true }); // brings history up to date
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history, and `NOT_SUPPORTED` if row security hides rows.
   */
  async verify(entity?: EntityTarget<ObjectLiteral>, options?: VerifyOptions): Promise<VerifyResult> {
    const models = this.models(entity);
    await checkVisible(this.scope, { models, allRows: true, mode: "master" });
    return verify(this.scope, models, options);
  }

  /**
   * Rebuilds the tables of some entities, or of all, from history. Safe to run again after an interruption.
   *
   * @example
   * ```ts
   * const { written } = await versions.replay([Post, Comment], { at: new Date("2025-06-01"), overwrite: true });
   * ```
   * @throws `CONFLICT` if a table holds other rows and `overwrite` is not set, `DATA_LOSS` if it would destroy what
   * history does not keep, and `MISSING_RELATION` or `MISSING_VALUE` if a record cannot be written.
   */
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

  /**
   * For each field of a record, its value and the version that last set it.
   *
   * @example
   * ```ts
   * const { title } = await versions.blame(post);
   * console.log(title?.value, title?.version.actorId, title?.version.createdAt);
   * ```
   * @throws `VERSION_NOT_FOUND` if `at` selects no version.
   */
  async blame<T>(record: RecordRef<T>, options?: BlameOptions): Promise<Blame<T>> {
    return (await blame(this.scope, await this.resolve(record, options?.at), options)) as Blame<T>;
  }

  /**
   * The versions of an entity that changed a field, perhaps from or to a value. Newest first.
   *
   * @example
   * ```ts
   * await versions.search(Post, { field: "status", old: "live", new: "draft" }); // who unpublished a post?
   * ```
   * @throws `UNKNOWN_FIELD` if `field` is not versioned, and `INVALID_OPTION` without one.
   */
  async search<T>(subject: EntityTarget<T>, options: SearchOptions<NoInfer<T>>): Promise<EntityVersion<T>[]>;
  /**
   * The versions of one record that changed a field, perhaps from or to a value. Newest first.
   *
   * @example
   * ```ts
   * await versions.search(post, { field: "author", new: user });
   * ```
   * @throws `UNKNOWN_FIELD` if `field` is not versioned, and `INVALID_OPTION` without one.
   */
  async search<T>(subject: RecordRef<T>, options: SearchOptions<NoInfer<T>>): Promise<EntityVersion<T>[]>;
  async search(subject: unknown, options: SearchOptions): Promise<EntityVersion[]> {
    const resolved = await resolveSubject(this.scope, subject);
    await checkVisible(this.scope, wantedOf(resolved));
    return search(this.scope, resolved, options);
  }

  /**
   * The version that a branch or a fork was made from; `null` for any other record.
   *
   * @example
   * ```ts
   * const branch = await versions.branch(post, 2, { values: { slug: "rewrite" } });
   * (await versions.origin(branch))?.version; // 2
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history, and `NOT_SUPPORTED` if row security hides that version.
   */
  async origin<T>(record: RecordRef<T>): Promise<EntityVersion<T> | null> {
    const resolved = await this.resolve(record);
    const found = await origin(this.scope, resolved);
    await checkVisible(this.scope, wantedOfVersions(resolved.model, found ? [found] : []));
    return found as EntityVersion<T> | null;
  }

  /**
   * The `branch` or `fork` version of each record that was made from this one, oldest first.
   *
   * @example
   * ```ts
   * for (const start of await versions.offshoots(post)) console.log(start.event, start.entityId);
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history, and `NOT_SUPPORTED` if row security hides one of them.
   */
  async offshoots<T>(record: RecordRef<T>): Promise<EntityVersion<T>[]> {
    const resolved = await this.resolve(record);
    const found = await offshoots(this.scope, resolved);
    await checkVisible(this.scope, wantedOfVersions(resolved.model, found));
    return found as EntityVersion<T>[];
  }

  /**
   * Writes to `target` what `branch` has changed since their common version. With a conflict, writes nothing.
   *
   * @example
   * ```ts
   * const branch = await versions.branch(post, "latest", { values: { slug: "rewrite" } });
   * await posts.update(branch.id, { title: "A better title" });
   * const result = await versions.merge(branch, post);
   * if (!result.ok) await versions.merge(branch, post, { resolve: "theirs" });
   * ```
   * @throws `VERSION_NOT_FOUND` if the records are unrelated, `RECORD_NOT_FOUND` if one is deleted, and
   * `UNIQUE_CONFLICT` or `DATA_LOSS` as `revert()` does.
   */
  async merge<T>(
    branch: RecordRef<T>,
    target: RecordRef<NoInfer<T>>,
    options?: MergeOptions<NoInfer<T>>,
  ): Promise<MergeResult<T>> {
    const [from, into] = [await this.resolveToRow(branch, "merge"), await this.resolveToRow(target, "merge into")];
    const result = await merge(this.scope, from, into, options);
    return result as MergeResult<T>;
  }

  /**
   * Removes fields from a record's versions, its drafts and the copies that its branches inherited, for good.
   *
   * @example
   * ```ts
   * // Without `values`, the row would pass the address on to its next version.
   * await versions.redact(user, ["email"], { values: { email: `removed-${user.id}@example.invalid` } });
   * ```
   * @throws `RECORD_NOT_FOUND` if there is neither a row nor a history, `UNKNOWN_FIELD` for a field that the entity
   * lacks, `SCHEMA_MISMATCH` if history under a former name may hold the record, and `NOT_SUPPORTED` in a PostgreSQL
   * transaction above `READ COMMITTED`.
   */
  async redact<T>(
    record: RecordRef<T>,
    fields: readonly FieldPath<NoInfer<T>>[],
    options?: RedactOptions<NoInfer<T>>,
  ): Promise<{ versions: number }> {
    return redact(this.scope, await this.resolveToWrite(record), fields, options);
  }

  /**
   * Who redacted a record and when, oldest first. Each note's `metadata` has `fields` and `versions`.
   *
   * @example
   * ```ts
   * const [note] = await versions.redactions(user);
   * note.metadata; // { fields: ["email"], versions: 12 }
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history, and `MISSING_KEY` if the record was never saved.
   */
  async redactions(record: RecordRef<unknown>): Promise<EntityVersion[]> {
    return redactions(this.scope, await this.resolve(record));
  }

  /**
   * Replaces an actor in all versions of all entities, for good.
   *
   * @example
   * ```ts
   * await versions.anonymize(user, { clear: ["comment", "metadata"] });
   * ```
   * @throws `INVALID_ARGUMENT` if history has the same id without a type, until `untyped` says whether that is the same
   * person.
   */
  async anonymize(actor: Actor, options?: AnonymizeOptions): Promise<{ versions: number }> {
    return anonymize(this.scope, actor, options);
  }

  /**
   * Copies a record, versioned or not, with the children that `relations` names. All or nothing.
   *
   * @example
   * ```ts
   * const copy = await versions.clone(post, { relations: { comments: true }, values: { slug: "copy" } });
   * ```
   * @throws `RECORD_NOT_FOUND` if the record has no row; `UNIQUE_CONFLICT`, `MISSING_VALUE` or `MISSING_RELATION` if a
   * copy cannot be written; and `SCHEMA_MISMATCH` if another DataSource lacks an entity or a field.
   */
  async clone<T>(record: RecordRef<T>, options?: CloneOptions<NoInfer<T>>): Promise<T> {
    return (await clone(this.scope, record, options as CloneOptions)) as T;
  }

  /**
   * Moves the rows that match `where` to another entity's table. `moved` does not count their children.
   *
   * @example
   * ```ts
   * const { moved } = await versions.move(Post, ArchivedPost, { where: { status: "retired" } });
   * ```
   * @throws `SCHEMA_MISMATCH` if the target lacks a column that is not in `drop`, `STILL_REFERENCED` if rows that stay
   * refer to a moved one, and `UNIQUE_CONFLICT` or `MISSING_VALUE` if a row does not fit the target.
   */
  move<Source, Target>(
    source: EntityTarget<Source>,
    target: EntityTarget<Target>,
    options: MoveManyOptions<NoInfer<Source>, NoInfer<Target>>,
  ): Promise<{ moved: number }>;
  /**
   * Moves a record, versioned or not, to another entity's table, and returns it as it is there.
   *
   * @example
   * ```ts
   * const archived = await versions.move(post, ArchivedPost, { values: { reason: "Out of date" } });
   * ```
   * @throws `RECORD_NOT_FOUND` if the record has no row, `SCHEMA_MISMATCH` if the target lacks a column that is not in
   * `drop`, `STILL_REFERENCED` if rows that stay refer to it, and `UNIQUE_CONFLICT` or `MISSING_VALUE` if it does not
   * fit the target.
   */
  move<Source, Target = ObjectLiteral>(
    source: RecordRef<Source>,
    target: EntityTarget<Target>,
    options?: MoveOptions<NoInfer<Source>, NoInfer<Target>>,
  ): Promise<Target>;
  async move(source: unknown, target: unknown, options?: unknown): Promise<unknown> {
    return move(this.scope, source, target, options as MoveOptions);
  }

  /**
   * Where a record was moved to, as `[Entity, key]`; `null` unless its history ends with a move.
   *
   * @example
   * ```ts
   * await versions.movedTo([Post, 7]); // [ArchivedPost, 7]
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history.
   */
  async movedTo<T>(record: RecordRef<T>): Promise<MovedRecord | null> {
    return followMove(this.scope, await this.resolve(record), "movedTo");
  }

  /**
   * Where a record was moved from, as `[Entity, key]`; `null` if it was not made by a move.
   *
   * @example
   * ```ts
   * await versions.movedFrom([ArchivedPost, 7]); // [Post, 7]
   * ```
   * @throws `NOT_VERSIONED` if the entity has no history.
   */
  async movedFrom<T>(record: RecordRef<T>): Promise<MovedRecord | null> {
    return followMove(this.scope, await this.resolve(record), "movedFrom");
  }

  /**
   * Makes the database's triggers those that the options ask for. Safe to run again.
   *
   * @example
   * ```ts
   * await dataSource.runMigrations();
   * await versions.installTriggers();
   * ```
   * @throws `SCHEMA_MISMATCH` while a table or a column is missing, `NOT_SUPPORTED` on MySQL and MariaDB, and
   * `OTHER_TENANT` on a tenant's repository.
   */
  async installTriggers(): Promise<void> {
    return changeTriggers(this.wholeScope("installTriggers()"), "install");
  }

  /**
   * Removes the triggers and all that came with them. History stays. Safe to run again.
   *
   * @example
   * ```ts
   * await versions.uninstallTriggers();
   * ```
   * @throws `NOT_SUPPORTED` on MySQL and MariaDB, and `OTHER_TENANT` on a tenant's repository.
   */
  async uninstallTriggers(): Promise<void> {
    return changeTriggers(this.wholeScope("uninstallTriggers()"), "uninstall");
  }

  /**
   * Reports the triggers that are missing, outdated or no longer asked for.
   *
   * @example
   * ```ts
   * const { ok, problems } = await versions.checkTriggers();
   * if (!ok) throw new Error(problems.join("\n"));
   * ```
   * @throws `NOT_SUPPORTED` on MySQL and MariaDB.
   */
  async checkTriggers(): Promise<TriggerCheck> {
    return checkTriggers(this.scope);
  }

  /**
   * The SQL of `installTriggers()` and `uninstallTriggers()`, for a migration.
   *
   * @example
   * ```ts
   * for (const statement of versions.triggerSql().install) await queryRunner.query(statement);
   * ```
   * @throws `NOT_SUPPORTED` on MySQL and MariaDB.
   */
  triggerSql(): TriggerSql {
    return triggerSql(this.scope.runtime);
  }

  private get dataSource(): DataSource {
    return "manager" in this.#source ? this.#source : dataSourceOf(this.#source);
  }

  // Asked at each call: libraries such as typeorm-transactional swap a DataSource's manager during a transaction.
  private get scope(): CallScope {
    const runtime = runtimeOf(this.dataSource);
    const manager = "manager" in this.#source ? this.#source.manager : this.#source;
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
