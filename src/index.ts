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
export { type Actor, type VersionContext, withoutVersioning, withVersionContext } from "./context/version-context";
export type { CloneOptions } from "./copy/clone";
export { localFiles } from "./copy/local-files";
export type { MoveManyOptions, MoveOptions } from "./copy/move";
export type { MoveChildren, MoveMapping } from "./copy/move-route";
export type { MovedRecord } from "./copy/move-trail";
export type { FieldKind } from "./model/field";
export type { FieldDiff } from "./diff/field-diff";
export type { DiffHunk, DiffLine } from "./diff/hunks";
export type { JsonPatchOperation } from "./diff/json-patch";
export type { JsonValue } from "./diff/json-value";
export { diffStylesheet } from "./diff/stylesheet";
export { type DiffOptions, VersionDiff } from "./diff/version-diff";
export type { DiffMark } from "./diff/word-marks";
export { VersioningError, type VersioningErrorCode } from "./errors";
export type { RecordCopied, VersionEvents, VersionListener, VersionsRemoved } from "./events/listeners";
export type { ByActorOptions } from "./history/actors";
export type { CompareOptions, DiffTarget } from "./history/compare";
export type { DraftConflict, DraftOptions, PublishOptions, PublishResult } from "./history/drafts";
export type { HistoryOptions } from "./history/history";
export type { RecordKey, RecordRef } from "./history/record";
export type { VersionSelector } from "./history/selector";
export type { SnapshotOptions } from "./history/snapshot";
export type { BatchOptions, Progress } from "./history/walk";
export { versionContextMiddleware, type VersionContextMiddlewareOptions } from "./http/middleware";
export type { Blame, BlameOptions, FieldBlame } from "./lineage/blame";
export type { SearchOptions } from "./lineage/search";
export type { MergeOptions, MergeResult } from "./merge/merge";
export type { MergeConflict, MergeResolution } from "./merge/merge-fields";
export type { AnonymizeOptions } from "./privacy/anonymize";
export type { RedactOptions } from "./privacy/redact";
export type { ProblemKind } from "./repair/disagreements";
export type { ReplayOptions } from "./repair/replay";
export type { Problem, VerifyOptions, VerifyResult } from "./repair/verify";
export type { BranchOptions } from "./restore/offshoot";
export type { PreviewOptions, RevertOptions } from "./restore/revert";
export type { EraseOptions } from "./retention/erase";
export type { PruneOptions } from "./retention/prune";
export type { VersionSelection } from "./retention/selection";
export { type HistoryMigration, migrateHistory } from "./setup/migrate-history";
export { createVersionTable, dropVersionTable } from "./setup/migration";
export type {
  SeparateTableOptions,
  VersionColumnOptions,
  VersioningOptions,
  VersionTableOptions,
} from "./setup/versioning-options";
export { withVersioning } from "./setup/with-versioning";
export type { AllVersionsOptions, Validity, ValidityNames, VersionRow } from "./travel/all-versions";
export type { Changeset, ChangesetPage, ChangesetsOptions } from "./travel/changesets";
export type { When } from "./travel/when";
export type { TriggerCheck, TriggerSql } from "./triggers/install";
export type { UndoConflict, UndoOptions, UndoResult } from "./undo/undo";
export { VersionRepository } from "./version-repository";
