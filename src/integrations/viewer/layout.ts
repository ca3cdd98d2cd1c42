import { createHash } from "node:crypto";
import type { ServerResponse } from "node:http";
import type { Model } from "../../model/model";
import { exact, Html, html } from "./html";
import { address, hiddenFields } from "./parts";
import { stylesheet } from "./stylesheet";
import type { HtmlPage } from "./visit";

const STYLE = new Html(`<style>${stylesheet}</style>`);

const HEADERS = {
  "Content-Type": "text/html; charset=utf-8",
  "Content-Security-Policy": [
    "default-src 'none'",
    `style-src 'sha256-${createHash("sha256").update(stylesheet).digest("base64")}'`,
    "form-action 'self'",
    "base-uri 'none'",
    "frame-ancestors 'none'",
  ].join("; "),
  "Cache-Control": "no-store",
  // With no-referrer, browsers would send a form's origin as "null".
  "Referrer-Policy": "same-origin",
  "X-Content-Type-Options": "nosniff",
};

export interface Frame {
  title: string;
  /** The entities that the visitor may view. */
  models: readonly Model[];
  entityType: string | null;
  view: string;
  timeZone: string;
}

export function entityChoices(models: readonly Model[], selected: string | null | undefined): Html[] {
  return models.map(
    ({ entityType, entityName }) =>
      html`<option value="${exact(entityType)}" ${entityType === selected && html`selected`}>${entityName}</option>`,
  );
}

export function sendPage(response: ServerResponse, status: number, frame: Frame, page: HtmlPage): void {
  const finder = html`<form class="row find end" role="search" aria-label="Find a record">
    ${hiddenFields({ view: "find" })}
    <select name="entity" aria-label="Entity of the record">
      ${entityChoices(frame.models, frame.entityType)}
    </select>
    <input name="id" aria-label="Key of the record" placeholder="Key" required autocomplete="off" />
    <button>Open</button>
  </form>`;
  const section = (view: string, text: string, href: string) =>
    html`<a href="${href}" ${view === frame.view && html`aria-current="page"`}>${text}</a>`;
  const entity = frame.models.find(({ entityType }) => entityType === frame.entityType)?.entityType;
  const sections = html`<nav class="sections" aria-label="Sections">
    ${section("changesets", "Changes", address({}))}
    ${section("deleted", "Recycle bin", address({ view: "deleted", entity }))}
  </nav>`;
  const { markup } = html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${page.title} · ${frame.title}</title>
        ${STYLE}
      </head>
      <body>
        <a class="skip" href="#main">Skip to the content</a>
        <header>
          <div class="row">
            <a class="brand" href="${address({})}">${frame.title}</a> ${frame.models.length > 0 && [sections, finder]}
          </div>
        </header>
        <main id="main" tabindex="-1">${page.body}</main>
        <footer>Times are in ${frame.timeZone}.</footer>
      </body>
    </html>`;
  response.writeHead(status, { ...HEADERS, "Content-Length": Buffer.byteLength(markup) }).end(markup);
}
