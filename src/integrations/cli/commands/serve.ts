import type { Command } from "commander";
import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { VersioningError } from "../../../base/errors";
import { newToken, sameToken, setTokenCookie, tokenCookie } from "../../http/cookies";
import { createHistoryViewer } from "../../viewer/history-viewer";
import { actor, type Connected, examples, wholeNumber } from "../define";
import { styled } from "../terminal";

export function addServe(program: Command, connected: Connected): void {
  program
    .command("serve")
    .description("browse history in a web browser, on this machine only")
    .option("-p, --port <port>", "the port on 127.0.0.1 (default: a free one)", wholeNumber(0, 65535))
    .option("--writable", "allow revert, restore and undo")
    .addOption(actor())
    .addHelpText("after", examples("serve", "serve --port 8080 --writable --actor editor"))
    .action(
      connected(async (cli, { port = 0, writable = false }: { port?: number; writable?: boolean }) => {
        const { dataSource, actor, signal } = cli;
        const token = newToken();
        const viewer = createHistoryViewer({
          dataSource,
          writable,
          authorize: () => true,
          actor: () => actor,
          timeZone: cli.options.timeZone?.name,
        });
        const server = createServer(guarded(token, (request, response) => void viewer(request, response)));
        await once(server.listen(port, "127.0.0.1"), "listening").catch((cause: Error) => {
          throw new VersioningError(
            "INVALID_OPTION",
            `Cannot listen on port ${port} (${cause.message}). Choose another.`,
          );
        });

        try {
          const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/?token=${token}`;
          await cli.report({ url, writable }, (screen) => {
            screen.line(`The history viewer (${writable ? "writable" : "read-only"}) is at `, styled("cyan", url));
            screen.line(styled("dim", "The link works until you press Ctrl+C."));
          });
          if (!signal.aborted) await once(signal, "abort");
        } finally {
          server.close().closeAllConnections();
        }
      }),
    );
}

/** Any web page and any other user of the machine can reach loopback. Only who has the link gets through. */
function guarded(token: string, viewer: RequestListener): RequestListener {
  return (request, response) => {
    const refuse = (message: string) =>
      void response.writeHead(403, { "Content-Type": "text/plain" }).end(`${message}\n`);
    // A page whose own name was pointed at 127.0.0.1 sends that name. The port is free, for tunnels.
    if (!/^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i.test(request.headers.host ?? "")) {
      return refuse("This viewer answers only as 127.0.0.1 or localhost.");
    }
    // Browsers share cookies between ports, so each run needs a name of its own.
    const cookie = `typeorm_versioned_${request.socket.localPort}`;
    const query = new URLSearchParams(request.url?.split("?")[1]);
    if (request.method === "GET" && sameToken(token, query.get("token") ?? "")) {
      setTokenCookie(response, cookie, token);
      query.delete("token");
      return void response.writeHead(303, { Location: query.size > 0 ? `/?${query.toString()}` : "/" }).end();
    }
    if (sameToken(token, tokenCookie(request, cookie) ?? "")) return viewer(request, response);
    refuse("Open the link that typeorm-versioned serve printed: it holds the token for this run.");
  };
}
