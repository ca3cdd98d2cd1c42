import type { TriggerContext } from "../../../model/trigger-dialect";
import { literal } from "../syntax";

// Triggers and their callers talk through settings that end with the transaction.

export const CONTEXT = "typeorm_versioned.context";
/** Empty until a trigger has fired; "nested" once one has fired for the write of another trigger. */
export const FIRED = "typeorm_versioned.fired";

export const READ_COMMITTED = "current_setting('transaction_isolation') = 'read committed'";

/** A UUID of version 7 that depends on nothing but the outermost transaction. */
export const CHANGESET = `(lpad(to_hex(floor(extract(epoch FROM transaction_timestamp()) * 1000)::bigint), 12, '0')
  || '7' || lpad(to_hex(extract(microseconds FROM transaction_timestamp())::bigint % 1000), 3, '0')
  || '8' || lpad(to_hex(pg_current_xact_id()::text::bigint), 15, '0'))::uuid`;

/** SQL for a setting, which is NULL if it is not set or has ended. */
export function setting(name: string): string {
  return `nullif(current_setting(${literal(name)}, true), '')`;
}

export function contextJson({ actor, comment, metadata, label, paused, own }: TriggerContext): string {
  return JSON.stringify({ actorType: actor?.type, actorId: actor?.id, comment, metadata, label, paused, own });
}

/** Whether the connection fires only those triggers that are enabled ALWAYS or for replicas. */
export const AS_REPLICA = "(current_setting('session_replication_role') = 'replica')";
