import { raw } from "../../base/sql/sql";
import type { Model } from "../../model/model";
import type { Shape } from "../../model/shape";
import type { TriggerDialect } from "../../model/trigger-dialect";
import type { VersionStore } from "../../model/version-store";
import type { Session } from "./session";

/** A fingerprint that matches no options, so that the application asks for `installTriggers()` before it writes. */
const INTERIM = "interim";

/** By session: what each model's tables and triggers were before the changes of schema that have not been mended. */
const surveys = new WeakMap<Session, Map<Model, string>>();

/** To be called before a migration changes the schema. The caller holds the connection's lock. */
export async function surveyTriggers(session: Session, statement: string): Promise<void> {
  // The migration looks after the triggers itself.
  if (/\bversioning_/.test(statement)) return void surveys.delete(session);
  if (surveys.has(session)) return;
  const survey = new Map<Model, string>();
  for (const model of session.runtime.catalog.models) {
    const { names, signature } = await triggerStateOf(session, model);
    if (names.length > 0) survey.set(model, signature);
  }
  surveys.set(session, survey);
}

/**
 * A change of schema may break a model's triggers or take them away. Before the migration writes, and when it ends,
 * they are replaced with ones for the columns that exist, so that no write fails and none goes unrecorded.
 */
export async function mendTriggers(session: Session): Promise<void> {
  const survey = surveys.get(session);
  if (!survey) return;
  surveys.delete(session);
  const { db, runtime } = session;
  const dialect = runtime.dialect.triggers!;
  for (const [model, before] of survey) {
    const { signature, shape, drops } = await triggerStateOf(session, model);
    if (signature === before) continue;
    const script = shape && dialect.script(shape, INTERIM);
    const statements = [...drops, ...runtime.triggers.setOf(model).drop, ...(script?.create ?? [])];
    for (const text of statements) await db.query(raw(text));
  }
}

interface TriggerState {
  names: string[];
  drops: string[];
  signature: string;
  /** `undefined` if too little is there to record anything. */
  shape: Shape | undefined;
}

async function triggerStateOf(session: Session, model: Model): Promise<TriggerState> {
  const { db, runtime } = session;
  const dialect: TriggerDialect = runtime.dialect.triggers!;
  const tables = [model.table, ...model.links.map(({ junction }) => junction)];
  const installed = await dialect.installed(db, tables);
  const columns: string[][] = [];
  for (const table of tables) columns.push(await dialect.columnsOf(db, table));
  const existing = ({ name }: { name: string }): boolean => columns[0].includes(name);
  const links = model.links.filter(
    ({ junction, owner }, index) =>
      owner.referenced.every(existing) && junction.primary.every(({ name }) => columns[index + 1].includes(name)),
  );
  const discriminator = model.classes ? model.table.named([model.metadata.discriminatorColumn!]) : [];
  const recordable =
    [...model.key, ...discriminator].every(existing) && (await versionTableExists(session, model.store));
  const names = installed.map(({ name }) => name).sort();
  return {
    names,
    drops: [...new Set(installed.map(({ drop }) => drop))],
    signature: JSON.stringify([names, columns.map((each) => each.toSorted()), recordable]),
    shape: recordable ? { model, columns: model.columns.filter(existing), links, existing } : undefined,
  };
}

/** Whether the name of a version table finds one now. The caller holds the connection's lock. */
export async function versionTableExists({ db, runtime }: Session, store: VersionStore): Promise<boolean> {
  return (await runtime.dialect.triggers!.columnsOf(db, runtime.catalog.tableOf(store.metadata)!)).length > 0;
}
