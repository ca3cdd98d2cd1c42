import type { IncomingMessage } from "node:http";
import type { DataSource, EntityTarget } from "typeorm";
import { checkChoice, checkCount, checkFunctions, checkOptionNames, invalidOption } from "../../base/options-check";
import type { Actor } from "../../base/version-context";
import type { TenantId } from "../../model/tenant";
import { TimeZone } from "../../base/time-zone";

/** One question to `authorize`. It is asked for the entity first, and only after a yes for each record. */
export interface ViewerAccess {
  /** `revert` and `undo` are asked only for what may be viewed. */
  action: "view" | "revert" | "undo";
  /**
   * The entity's class, or its name if it has none. For a single-table hierarchy, the root. One that is not
   * versioned is asked about where a page would show the title of one of its records.
   */
  entity: EntityTarget<unknown>;
  /** The entity's name in history. */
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

/** The options of `createHistoryViewer()`. */
export interface HistoryViewerOptions<Request = IncomingMessage> {
  /** A DataSource whose options came from `withVersioning()`. It may be initialized later. */
  dataSource: DataSource;
  /** Decides what a visitor sees and does. Only `true` allows. */
  authorize: (request: Request, access: ViewerAccess) => boolean | Promise<boolean>;
  /** Offers revert, restore and undo. Default: false. */
  writable?: boolean;
  /** Who a write is recorded under; without an actor it is refused. Default: `request.user`. */
  actor?: (request: Request) => Actor | null | undefined | Promise<Actor | null | undefined>;
  /** The visitor's tenant, whose history alone is shown. Without one, the request is refused. */
  tenant?: (request: Request) => TenantId | null | undefined | Promise<TenantId | null | undefined>;
  /** Default: `"History"`. */
  title?: string;
  /** Changesets or versions on a page. Default: 25. */
  pageSize?: number;
  /** The zone of the times shown and of the days filtered by, such as `"Europe/Berlin"`. Default: UTC. */
  timeZone?: string | ((request: Request) => string | null | undefined | Promise<string | null | undefined>);
  /** Gets unexpected errors, of which the visitor learns nothing. Default: `console.error`. */
  onError?: (error: unknown, request: Request) => void;
}

export function checkViewerOptions<Request>(options: HistoryViewerOptions<Request>): void {
  const call = "createHistoryViewer()";
  checkOptionNames(call, options, [
    "dataSource",
    "authorize",
    "writable",
    "actor",
    "tenant",
    "title",
    "pageSize",
    "timeZone",
    "onError",
  ]);
  const { dataSource, authorize, actor, tenant, timeZone, onError } = options;
  if (typeof dataSource?.getMetadata !== "function") throw invalidOption(call, '"dataSource" must be a DataSource');
  if (typeof authorize !== "function") {
    throw invalidOption(call, 'history holds all your data, so "authorize" is required: (request, access) => boolean');
  }
  checkFunctions(call, { actor, tenant, onError });
  checkChoice(call, "writable", options.writable, [true, false]);
  checkCount(call, "pageSize", options.pageSize, 1);
  if (timeZone !== undefined && typeof timeZone !== "function" && !TimeZone.named(timeZone)) {
    throw invalidOption(call, '"timeZone" must be the name of a time zone, such as "Europe/Berlin", or a function');
  }
}
