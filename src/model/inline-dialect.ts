import type { QueryResult } from "typeorm";
import type { State } from "../../entities/state";
import type { Connection } from "../base/sql/connection";
import type { BuiltStatement } from "./statement";
import type { TriggerContext } from "./trigger-dialect";

export interface InlineRequest {
  context: TriggerContext;
  changesetId: string;
  inTransaction: boolean;
  /** Whether the sequence of the version table's ids can be found from the table. */
  ownsSequence: boolean;
  /** Whether the driver may give up on the statement, so that nobody learns which records it left unrecorded. */
  mayTimeOut: boolean;
}

export interface TriggerRequest {
  fingerprint: string;
  /** Without it, the triggers keep the one that they have. */
  context?: TriggerContext;
  /** Whether the table is among the plain ones. */
  mayPrepare: boolean;
}

export interface InlineResult {
  result: QueryResult;
  /** The records that still need their version: for an insert as they are, and otherwise as they were. */
  unrecorded: State[];
}

/** How a database writes and records in one statement. The table has a model, and the write changes no key. */
export interface InlineDialect {
  /** `undefined` if it has changed nothing, and the statement is to be run the general way. */
  writeAndRecord(db: Connection, statement: BuiltStatement, request: InlineRequest): Promise<InlineResult | undefined>;
  /** Fails with `"outdatedTriggers"` unless the triggers have the request's fingerprint. */
  writeUnderTriggers(db: Connection, statement: BuiltStatement, request: TriggerRequest): Promise<QueryResult>;
}
