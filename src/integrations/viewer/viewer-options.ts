import type { IncomingMessage } from "node:http";
import type { DataSource, EntityTarget } from "typeorm";
import { checkChoice, checkCount, checkFunctions, checkOptionNames, invalidOption } from "../../base/options-check";
import type { Actor } from "../../base/version-context";

/** One question to `authorize`. It is asked for the entity first, and only after a yes for each record. */
export interface ViewerAccess {
  /** `revert` and `undo` are asked only for what may be viewed. */
  action: "view" | "revert" | "undo";
  /** The entity's class, or its name if it has none. For a single-table hierarchy, the root. */
  entity: EntityTarget<unknown>;
  entityType: string;
  /** The record's key as canonical text, or `undefined` when the question is about the entity. */
  entityId: string | undefined;
  /** The same key as in `[Entity, key]`: a value, or an object for a composite key. */
  key: unknown;
  /**
   * Set for a deleted record whose key has since gone to another. Who owns `key` today need not own this one, so a
   * rule that reads the key allows such a record only if it reads this too.
   */
  earlier?: true;
}

export interface HistoryViewerOptions<Request = IncomingMessage> {
  dataSource: DataSource;
  /** Decides what a visitor sees and does. Only `true` allows. */
  authorize: (request: Request, access: ViewerAccess) => boolean | Promise<boolean>;
  /** Offers revert and undo. Default: false. */
  writable?: boolean;
  /** Who a write is recorded under; without an actor it is refused. Default: `request.user`. */
  actor?: (request: Request) => Actor | null | undefined | Promise<Actor | null | undefined>;
  /** Default: `"History"`. */
  title?: string;
  /** Changesets or versions on a page. Default: 25. */
  pageSize?: number;
  /** Gets unexpected errors, of which the visitor learns nothing. Default: `console.error`. */
  onError?: (error: unknown, request: Request) => void;
}

export function checkViewerOptions<Request>(options: HistoryViewerOptions<Request>): void {
  const call = "createHistoryViewer()";
  checkOptionNames(call, options, ["dataSource", "authorize", "writable", "actor", "title", "pageSize", "onError"]);
  const { dataSource, authorize, actor, onError } = options;
  if (typeof dataSource?.getMetadata !== "function") throw invalidOption(call, '"dataSource" must be a DataSource');
  if (typeof authorize !== "function") {
    throw invalidOption(call, 'history holds all your data, so "authorize" is required: (request, access) => boolean');
  }
  checkFunctions(call, { actor, onError });
  checkChoice(call, "writable", options.writable, [true, false]);
  checkCount(call, "pageSize", options.pageSize, 1);
}
