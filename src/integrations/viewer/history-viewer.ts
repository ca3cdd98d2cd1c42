import type { IncomingMessage, ServerResponse } from "node:http";
import { withVersionContext } from "../../base/version-context";
import { storedActor } from "../../model/actor";
import { VersionRepository } from "../../version-repository";
import { signedInActor } from "../http/signed-in-actor";
import { Directory } from "../presentation/directory";
import { Narrator } from "../presentation/narrator";
import { TimeZone } from "../../base/time-zone";
import { Permissions } from "./permissions";
import { formToken, readForm } from "./forms";
import { html } from "./html";
import { sendJson, wantsJson } from "./json";
import { type Frame, sendPage } from "./layout";
import { blamePage } from "./pages/blame";
import { changesetPage } from "./pages/changeset";
import { changesetsPage } from "./pages/changesets";
import { comparePage } from "./pages/compare";
import { deletedPage } from "./pages/deleted";
import { restore, restorePage, revert, revertPage } from "./pages/revert";
import { timelinePage } from "./pages/timeline";
import { undo, undoPage } from "./pages/undo";
import { versionPage } from "./pages/version";
import { versionsPage } from "./pages/versions";
import { address } from "./parts";
import { Refusal, refusalFor } from "./refusal";
import { checkViewerOptions, type HistoryViewerOptions } from "./viewer-options";
import { type HtmlPage, type Page, requestedModel, visibleChildren, type Visit } from "./visit";

/** A request handler. It answers every request itself, and its promise does not reject. */
export type HistoryViewer<Request = IncomingMessage> = (request: Request, response: ServerResponse) => Promise<void>;

interface View {
  get(visit: Visit): Promise<Page>;
  /** Writes, and gives the address to go on to. */
  post?(visit: Visit, form: URLSearchParams): Promise<string>;
}

const VIEWS = new Map<string, View>([
  ["changesets", { get: changesetsPage }],
  ["changeset", { get: changesetPage }],
  ["deleted", { get: deletedPage }],
  [
    "find",
    { get: (visit) => (visibleChildren(visit, requestedModel(visit)).length > 0 ? timelinePage : versionsPage)(visit) },
  ],
  ["timeline", { get: timelinePage }],
  ["record", { get: versionsPage }],
  ["version", { get: versionPage }],
  ["compare", { get: comparePage }],
  ["blame", { get: blamePage }],
  ["revert", { get: revertPage, post: revert }],
  ["restore", { get: restorePage, post: restore }],
  ["undo", { get: undoPage, post: undo }],
]);

/**
 * Web pages for browsing history, to mount under any path.
 *
 * @example
 * app.use("/admin/history", createHistoryViewer({ dataSource, authorize: (request) => isAdmin(request) }));
 */
export function createHistoryViewer<Request extends IncomingMessage = IncomingMessage>(
  options: HistoryViewerOptions<Request>,
): HistoryViewer<Request> {
  checkViewerOptions(options);
  const { dataSource, authorize, writable = false, actor, title = "History", pageSize = 25 } = options;
  const { timeZone, onError = (error: unknown) => console.error(error) } = options;

  async function answer(
    request: Request,
    response: ServerResponse,
    query: URLSearchParams,
    frame: Frame,
  ): Promise<void> {
    // Made for each request, so that the viewer can be mounted before the DataSource is initialised.
    const all = new VersionRepository(dataSource);
    const tenant = options.tenant && ((await options.tenant(request)) ?? "");
    if (tenant === "") throw new Refusal(403, "You may not see any history.");
    const [versions, directory] = [
      tenant === undefined ? all : all.forTenant(tenant),
      new Directory(dataSource, tenant),
    ];
    const access = new Permissions(directory, (question) => authorize(request, question), writable);
    const models = await access.visible(directory.models);
    frame.models = models;
    if (models.length === 0) throw new Refusal(403, "You may not see any history.");
    // A reader's zone often comes from a cookie or a profile, and a faulty one must not hide the history.
    const zone = TimeZone.named(typeof timeZone === "function" ? await timeZone(request) : timeZone) ?? TimeZone.UTC;
    frame.timeZone = zone.name;
    const asJson = wantsJson(request, query);
    const visit = {
      narrator: new Narrator(directory, zone, (sources) => access.titled(sources)),
      zone,
      asJson,
      dataSource,
      versions,
      directory,
      access,
      models,
      query,
      pageSize,
      formToken: () => formToken(request, response),
    };

    const view = VIEWS.get(frame.view);
    if (!view) throw new Refusal(404, "There is no such page.");
    if (request.method === "GET" || request.method === "HEAD") {
      const page = await view.get(visit);
      return "json" in page ? sendJson(response, 200, page.json) : sendPage(response, 200, frame, page);
    }
    if (request.method !== "POST" || !view.post || !writable) {
      response.setHeader("Allow", view.post && writable ? "GET, HEAD, POST" : "GET, HEAD");
      throw new Refusal(405, "This page is read-only.");
    }

    const form = await readForm(request);
    const signedIn = actor ? await actor(request) : signedInActor(request);
    if (!signedIn) throw new Refusal(403, "Sign in first: every change is recorded under its actor.");
    // Checked now: a write would let a `request.user` without an id pass as nobody.
    storedActor(dataSource, directory.runtime.catalog, signedIn);
    const comment = form.get("comment")?.replaceAll("\0", "").trim() || undefined;
    const next = await withVersionContext({ actor: signedIn, comment }, () => view.post!(visit, form));
    response.writeHead(303, { Location: asJson ? `${next}&format=json` : next }).end();
  }

  return async (request, response) => {
    const query = new URLSearchParams(/\?(.*)/s.exec(request.url ?? "")?.[1]);
    const frame: Frame = {
      title,
      models: [],
      entityType: query.get("entity"),
      view: query.get("view") ?? "changesets",
      timeZone: "UTC",
    };
    try {
      await answer(request, response, query, frame);
    } catch (error) {
      const refusal = refusalFor(error);
      const { status, message } =
        refusal ?? new Refusal(500, "Something went wrong. The server's log has the details.");
      if (!response.headersSent) {
        if (wantsJson(request, query)) sendJson(response, status, { error: { status, message } });
        else sendPage(response, status, frame, errorPage(status, message));
      }
      if (!refusal) onError(error, request);
    }
  };
}

function errorPage(status: number, message: string): HtmlPage {
  const title = { 403: "Not allowed", 404: "Not found", 409: "Nothing was changed" }[status] ?? "That did not work";
  const body = html`<h1>${title}</h1>
    <p class="notice warning" role="alert">${message}</p>
    <p><a href="${address({})}">Recent changes</a></p>`;
  return { title, body };
}
