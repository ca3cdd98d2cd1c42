import type { QueryResult } from "typeorm";
import { pagesOf } from "../../base/sql/pages";
import type { Column } from "../../model/column";
import type { Model } from "../../model/model";
import type { VersionStamp } from "../../model/set-recorder";
import { hasFloatKey } from "../../model/shape";
import type { Statement } from "../../model/statement";
import { scriptedOptions } from "../runtime/check-trigger-options";
import { announceVersions } from "../session/announce";
import { isPlainTable } from "../session/known-schema";
import { setsTransformed } from "../session/trigger-coordinator";
import { rulesFor } from "./cascade-walker";
import type { Obstacle } from "./obstacle";
import type { Operation } from "./operation";
import type { Touched } from "./touched";

/** Runs the only statement of an operation. Where the dialect can, its rows never leave the database. */
export async function runAsSet(operation: Operation, statement: Statement): Promise<QueryResult> {
  if (!suits(operation, statement)) return operation.run(statement);
  const { runtime, db, coordinator } = operation;
  const model = statement.table.model!;
  if (coordinator && !coordinator.assign(model)) return operation.run(statement);
  const written = await runtime.dialect.setRecorder!.write(db, statement, stampOf(operation));
  if (!written) return operation.run(statement);
  if (written.unrecorded.length > 0) operation.touched(model).noteInserted(written.unrecorded);
  else await announceVersions(operation, model.store);
  return written.result;
}

/** Records the touched rows if all are new and the dialect can. None of them has an intent. Returns whether it did. */
export async function recordNewAsSet(operation: Operation, touched: Touched): Promise<boolean> {
  const { model, noted } = touched;
  const { setRecorder } = operation.runtime.dialect;
  const [key, ...others] = model.table.primary;
  if (!setRecorder || noted.size > 0 || model.key !== model.table.primary || others.length > 0) return false;
  if (!key.isInteger || !needsNoJavaScript(operation, model)) return false;
  const keys = Array.from(touched.inserted(), (row) => row[key.name]);
  if (keys.length === 0 || !keys.every((value): value is number => Number.isSafeInteger(value))) return false;
  for (const page of pagesOf(keys)) await setRecorder.recordNew(operation.db, model, page, stampOf(operation));
  await announceVersions(operation, model.store);
  return true;
}

function stampOf({ transaction, actor, context: { comment, metadata, label } }: Operation): VersionStamp {
  return { changesetId: transaction.changesetId, actor, comment, metadata, label };
}

function suits(operation: Operation, statement: Statement): boolean {
  const { runtime, session } = operation;
  const { table, assigned } = statement;
  const { model } = table;
  if (!model || table.link) return false;
  if (!runtime.dialect.setRecorder?.takes(statement) || !isPlainTable(session, table)) return false;
  if (!needsNoJavaScript(operation, model) || setsTransformed(statement)) return false;
  if (statement.kind === "insert") return true;
  const maySet = (column: Column): boolean => column.isComputed || Boolean(assigned?.(column));
  const keys = [...table.primary, ...model.key, ...model.links.flatMap(({ owner }) => owner.referenced)];
  return !keys.some(maySet) && rulesFor(table, maySet).length === 0;
}

function needsNoJavaScript({ runtime, session, context }: Operation, model: Model): boolean {
  if (context.amend || session.migrating || !runtime.records(context)) return false;
  return !obstacleToSets(model);
}

export function obstacleToSets(model: Model): Obstacle | undefined {
  const { auto = true, storage } = model.options;
  if (scriptedOptions(model).length > 0) return "scriptedOptions";
  if (auto !== true) return "auto";
  if (storage === "diff") return "diffStorage";
  if (model.classes) return "someClasses";
  return hasFloatKey(model) ? "floatKey" : undefined;
}
