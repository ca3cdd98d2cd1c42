import type { QueryResult } from "typeorm";
import type { Column } from "../../model/column";
import type { Model } from "../../model/model";
import { hasFloatKey } from "../../model/shape";
import type { Statement } from "../../model/statement";
import { scriptedOptions } from "../runtime/check-trigger-options";
import { announceVersions } from "../session/announce";
import { isPlainTable } from "../session/known-schema";
import { setsTransformed } from "../session/trigger-coordinator";
import { rulesFor } from "./cascade-walker";
import type { Operation } from "./operation";

/** Runs the only statement of an operation. Where the dialect can, its rows never leave the database. */
export async function runAsSet(operation: Operation, statement: Statement): Promise<QueryResult> {
  if (!suits(operation, statement)) return operation.run(statement);
  const { runtime, db, transaction, coordinator, context } = operation;
  const model = statement.table.model!;
  if (coordinator && !coordinator.assign(model)) return operation.run(statement);
  const { comment, metadata, label } = context;
  const stamp = { changesetId: transaction.changesetId, actor: operation.actor, comment, metadata, label };
  const written = await runtime.dialect.setRecorder!.write(db, statement, stamp);
  if (!written) return operation.run(statement);
  if (written.unrecorded.length > 0) operation.touched(model).noteInserted(written.unrecorded);
  else await announceVersions(operation, model.store);
  return written.result;
}

function suits({ runtime, session, context }: Operation, statement: Statement): boolean {
  const { table, assigned } = statement;
  const { model } = table;
  if (!model || table.link || context.amend || session.migrating || !runtime.records(context)) return false;
  if (!runtime.dialect.setRecorder?.takes(statement) || !isPlainTable(session, table)) return false;
  if (!needsNoJavaScript(model) || setsTransformed(statement)) return false;
  if (statement.kind === "insert") return true;
  const maySet = (column: Column): boolean => column.isComputed || Boolean(assigned?.(column));
  const keys = [...table.primary, ...model.key, ...model.links.flatMap(({ owner }) => owner.referenced)];
  return !keys.some(maySet) && rulesFor(table, maySet).length === 0;
}

function needsNoJavaScript(model: Model): boolean {
  const { auto = true, storage } = model.options;
  return (
    auto === true && storage !== "diff" && !model.classes && !hasFloatKey(model) && scriptedOptions(model).length === 0
  );
}
