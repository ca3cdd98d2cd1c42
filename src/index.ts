import { registerCopy } from "../subscribers/copies";
import { createHistoryViewer } from "./integrations/viewer/history-viewer";

export {
  Cloneable,
  type CloneableOptions,
  type CloneEvent,
  type CloneHook,
  type FileCopier,
} from "../decorators/cloneable";
export type { FieldPath } from "../decorators/field-path";
export type {
  FormerColumn,
  KeepOptions,
  LabelStrategy,
  PendingVersion,
  VersionedOptions,
  VersionHook,
  VersionPolicy,
} from "../decorators/options";
export { VersionIgnore } from "../decorators/version-ignore";
export { Versioned } from "../decorators/versioned";
export type { Change, Changes } from "../entities/changes";
export { EntityVersion, type VersionEvent } from "../entities/entity-version";
export type { State, StoredValue } from "../entities/state";
export { VersionSubscriber } from "../subscribers/version-subscriber";
export { type Actor, type VersionContext, withoutVersioning, withVersionContext } from "./base/version-context";
export type { CloneOptions } from "./write/copy/clone";
export { localFiles } from "./write/copy/local-files";
export type { MoveManyOptions, MoveOptions } from "./write/copy/move";
export type { MoveChildren, MoveMapping } from "./write/copy/move-route";
export type { MovedRecord } from "./write/copy/move-trail";
export type { FieldKind } from "./model/field";
export type { FieldDiff } from "./read/diff/field-diff";
export type { DiffHunk, DiffLine } from "./read/diff/hunks";
export type { JsonPatchOperation } from "./read/diff/json-patch";
export type { JsonValue } from "./read/diff/json-value";
export { diffStylesheet } from "./read/diff/stylesheet";
export { type DiffJson, type DiffOptions, type RelatedDiff, VersionDiff } from "./read/diff/version-diff";
export type { DiffMark } from "./read/diff/word-marks";
export { DataLossError, type Loss } from "./base/data-loss";
export { VersioningError, type VersioningErrorCode } from "./base/errors";
export type { RecordCopied, VersionEvents, VersionListener, VersionsRemoved } from "./capture/runtime/listeners";
export type { ByActorOptions } from "./read/history/actors";
export type { CompareOptions, DiffTarget, RecordDiffOptions } from "./read/history/compare";
export type { DraftConflict } from "./write/drafts/conflicts";
export type { Draft, DraftOptions, NewDraft, RelatedChange } from "./write/drafts/drafts";
export type { PublishOptions, PublishResult } from "./write/drafts/publish";
export type { DeletedOptions, DeletedPage } from "./read/history/deleted";
export type { FeedOptions, FeedPage } from "./read/history/feed/feed";
export type { ChangeDescription, VersionDescription } from "./read/history/describing/describe";
export type { HistoryOptions } from "./read/history/history";
export type { RecordKey, RecordRef } from "./read/history/record";
export type { TimelineItem, TimelineOptions, TimelinePage } from "./read/history/related/timeline";
export type { VersionSelector } from "./read/history/selector";
export type { SnapshotOptions } from "./write/manual/snapshot";
export type { BatchOptions, Progress } from "./write/batches";
export { versionContextMiddleware, type VersionContextMiddlewareOptions } from "./integrations/http/middleware";
export type { Blame, BlameOptions, FieldBlame } from "./read/history/blame";
export type { SearchOptions } from "./read/history/search";
export type { MergeOptions, MergeResult } from "./write/merge/merge";
export type { MergeConflict, MergeResolution } from "./write/merge/merge-fields";
export type { AnonymizeOptions } from "./write/privacy/anonymize";
export type { RedactOptions } from "./write/privacy/redact";
export type { ProblemKind } from "./write/verify/disagreements";
export type { ReplayOptions, ReplayResult } from "./write/verify/replay";
export type { Problem, VerifyOptions, VerifyResult } from "./write/verify/verify";
export type { BranchOptions } from "./write/copy/branch";
export type { PreviewOptions, RevertOptions } from "./write/revert/revert";
export type { TenantId } from "./model/tenant";
export type { EraseTenantOptions } from "./write/tenants/erase-tenant";
export type { FillTenantsResult } from "./write/tenants/fill-tenants";
export type { EraseOptions } from "./write/retention/erase";
export type { ImportEntry } from "./write/import/entries";
export type { ImportOptions, ImportResult, ImportSource } from "./write/import/import";
export type { ImportTable } from "./write/import/libraries/read-library";
export type { PruneOptions } from "./write/retention/prune";
export type { VersionSelection } from "./write/retention/selection";
export { type HistoryMigration, migrateHistory } from "./write/migrations/migrate-history";
export { createVersionTable, dropVersionTable } from "./write/migrations/version-table";
export type {
  SeparateTableOptions,
  VersionColumnOptions,
  VersioningOptions,
  VersionTableOptions,
} from "./model/versioning-options";
export { withVersioning } from "./with-versioning";
export type { AsOfOptions } from "./read/as-of/as-of";
export type { AllVersionsOptions, Validity, ValidityNames, VersionRow } from "./read/as-of/all-versions";
export type { Changeset, ChangesetPage, ChangesetsOptions } from "./read/history/changesets";
export type { When } from "./read/history/when";
export type { TriggerCheck, TriggerSql } from "./write/migrations/install-triggers";
export type { UndoConflict, UndoOptions, UndoResult } from "./write/undo/undo";
export { VersionRepository } from "./version-repository";

// The viewer is loaded now since it must be of this copy, whose modules a hot reload may take out of Node's cache.
module.exports = registerCopy({ main: module.exports as object, viewer: { createHistoryViewer } }).main;
