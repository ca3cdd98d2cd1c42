import type { DataSource, DataSourceOptions } from "typeorm";
import type { VersioningOptions, VersionRepository } from "typeorm-versioned";
import { DATABASE_KINDS, type DatabaseKind } from "./database-kinds";
import { describeEachDatabase, type TestDatabase } from "./databases";

export type CaptureMode = "subscriber" | "triggers";

export const TRIGGER_DATABASES = ["sqlite", "postgres"] as const;

/** The databases on which each mode runs. TEST_CAPTURE=subscriber narrows a run to one mode. */
const CAPTURE_MODES: Record<CaptureMode, readonly DatabaseKind[]> = {
  subscriber: DATABASE_KINDS,
  triggers: TRIGGER_DATABASES,
};

export interface CapturingDatabase extends TestDatabase {
  readonly mode: CaptureMode;
}

/** `describeEachDatabase`, once for each capture mode. `open` and `connect` give a DataSource in that mode. */
export function describeEachCapture(
  title: string,
  body: (db: CapturingDatabase) => void,
  kinds: readonly DatabaseKind[] = DATABASE_KINDS,
): void {
  for (const [mode, supported] of Object.entries(CAPTURE_MODES) as [CaptureMode, DatabaseKind[]][]) {
    const common = supported.filter((kind) => kinds.includes(kind));
    if (common.length === 0 || (process.env.TEST_CAPTURE ?? mode) !== mode) continue;
    describeEachDatabase(`${title}, ${mode}`, (db) => body(inMode(db, mode)), common);
  }
}

function inMode(db: TestDatabase, mode: CaptureMode): CapturingDatabase {
  const options = (given?: VersioningOptions): VersioningOptions => ({ capture: mode, ...given });
  return {
    ...db,
    mode,
    connect: (entities, given, overrides) => db.connect(entities, options(given), overrides),
    async open(entities, given, overrides?: Partial<DataSourceOptions>) {
      const opened = await db.open(entities, options(given), overrides);
      await prepare(opened, db.kind, mode);
      return opened;
    },
  };
}

async function prepare(
  { dataSource, versions }: { dataSource: DataSource; versions: VersionRepository },
  kind: DatabaseKind,
  mode: CaptureMode,
): Promise<void> {
  if (kind === "sqlite") await dataSource.query("PRAGMA synchronous = OFF");
  if (mode === "triggers") await versions.installTriggers();
}
