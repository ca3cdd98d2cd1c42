import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";

export function newToken(): string {
  return randomBytes(24).toString("base64url");
}

/** Takes the same time wherever the two differ. */
export function sameToken(a: string, b: string): boolean {
  const digest = (token: string) => createHash("sha256").update(token).digest();
  return timingSafeEqual(digest(a), digest(b));
}

/** The token in a cookie. A value that `newToken` cannot have made counts as absent. */
export function tokenCookie(request: IncomingMessage, name: string): string | undefined {
  return new RegExp(`(?:^|;\\s*)${name}=([\\w-]{32})(?:;|$)`).exec(request.headers.cookie ?? "")?.[1];
}

export function setTokenCookie(response: ServerResponse, name: string, token: string): void {
  const secure = "encrypted" in response.req.socket || response.req.headers["x-forwarded-proto"] === "https";
  response.appendHeader("Set-Cookie", `${name}=${token}; Path=/; HttpOnly; SameSite=Lax${secure ? "; Secure" : ""}`);
}
