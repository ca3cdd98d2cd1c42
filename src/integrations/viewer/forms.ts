import type { IncomingMessage, ServerResponse } from "node:http";
import { newToken, sameToken, setTokenCookie, tokenCookie } from "../http/cookies";
import { Refusal } from "./refusal";

const COOKIE = "typeorm_versioned_csrf";
const MOST_BYTES = 16_384;

/** The token that a form has to send back. It lives in a cookie, so that any process of a cluster can check it. */
export function formToken(request: IncomingMessage, response: ServerResponse): string {
  const known = tokenCookie(request, COOKIE);
  if (known) return known;
  const token = newToken();
  setTokenCookie(response, COOKIE, token);
  return token;
}

/** The fields of a POST, which must come from one of the viewer's own forms. */
export async function readForm(request: IncomingMessage): Promise<URLSearchParams> {
  // A sibling subdomain can plant a cookie, so the token alone is not enough.
  if (!isSameOrigin(request)) throw new Refusal(403, "This form was sent from another site. Nothing was changed.");
  const form = await readBody(request);
  const token = tokenCookie(request, COOKIE);
  if (token && sameToken(token, form.get("token") ?? "")) return form;
  throw new Refusal(403, "This form has expired, or cookies are blocked. Go back, reload the page and try again.");
}

function isSameOrigin({ headers }: IncomingMessage): boolean {
  if (headers["sec-fetch-site"]) return headers["sec-fetch-site"] === "same-origin";
  if (headers.origin === undefined) return true;
  return (
    URL.canParse(headers.origin) && [headers.host, headers["x-forwarded-host"]].includes(new URL(headers.origin).host)
  );
}

async function readBody(request: IncomingMessage & { body?: unknown }): Promise<URLSearchParams> {
  // The application's body parser may have been there first.
  if (request.readableEnded) {
    const { body } = request;
    return new URLSearchParams(Buffer.isBuffer(body) ? body.toString() : (body as string | Record<string, string>));
  }
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size <= MOST_BYTES) chunks.push(chunk);
  }
  if (size > MOST_BYTES) throw new Refusal(413, "This form is too large.");
  return new URLSearchParams(Buffer.concat(chunks).toString());
}
