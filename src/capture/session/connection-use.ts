import type { Runtime } from "../runtime/runtime";
import { ConnectionLock } from "./connection-lock";

/** What the plugin has under way on one connection. */
export interface ConnectionUse {
  readonly lock: ConnectionLock;
  openOperations: number;
  /** Transactions that the application began inside an operation, and that are savepoints. */
  nestedBegins: number;
}

const shared = new WeakMap<Runtime, ConnectionUse>();

/** For a new session. A database with one connection may still have many query runners, as PGlite has. */
export function connectionUse(runtime: Runtime): ConnectionUse {
  const use = shared.get(runtime) ?? { lock: new ConnectionLock(), openOperations: 0, nestedBegins: 0 };
  if (runtime.dialect.sharesConnection) shared.set(runtime, use);
  return use;
}
