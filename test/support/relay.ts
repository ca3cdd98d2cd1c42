import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

/** Stands between a driver and its server, on loopback. */
export interface Relay {
  /** Connection options that lead through the relay. */
  readonly address: { host: string; port: number };
  /**
   * What the clients have sent, one entry for each round trip: all that a client says before it is next answered.
   * Statements in one pipeline are therefore one entry. Each call returns those since the last.
   */
  takeRoundTrips(): Buffer[];
  close(): Promise<void>;
}

/** `delay` is the milliseconds that the relay adds to each round trip. */
export async function startRelay(target: { host: string; port: number }, delay = 0): Promise<Relay> {
  const sockets = new Set<Socket>();
  let roundTrips: Buffer[][] = [];

  const relay = createServer({ noDelay: true }, (client) => {
    const server = connect({ host: target.host, port: target.port, noDelay: true });
    const send = delayed(server, delay);
    let unanswered: Buffer[] | undefined;
    client.on("data", (chunk: Buffer) => {
      if (!unanswered) {
        unanswered = [];
        roundTrips.push(unanswered);
      }
      unanswered.push(chunk);
      send(chunk);
    });
    server.on("data", (chunk: Buffer) => {
      unanswered = undefined;
      client.write(chunk);
    });
    client.on("close", () => send(null));
    server.on("close", () => client.end());
    for (const socket of [client, server]) {
      sockets.add(socket);
      // "close" follows, and tells the other side.
      socket.on("error", () => undefined).on("close", () => sockets.delete(socket));
    }
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");

  return {
    address: { host: "127.0.0.1", port: (relay.address() as AddressInfo).port },
    takeRoundTrips() {
      const taken = roundTrips.map((chunks) => Buffer.concat(chunks));
      roundTrips = [];
      return taken;
    },
    async close() {
      for (const socket of sockets) socket.destroy();
      await once(relay.close(), "close");
    },
  };
}

/** Writes each chunk, in order, `delay` after it was given. Null ends the connection. */
function delayed(socket: Socket, delay: number): (chunk: Buffer | null) => void {
  const waiting: { chunk: Buffer | null; due: number }[] = [];
  function flush(): void {
    while (waiting.length > 0 && waiting[0].due <= performance.now()) {
      const { chunk } = waiting.shift()!;
      if (chunk) socket.write(chunk);
      else socket.end();
    }
    // It polls, since a timer can be off by a whole millisecond.
    if (waiting.length > 0) setImmediate(flush);
  }
  return (chunk) => {
    waiting.push({ chunk, due: performance.now() + delay });
    if (waiting.length === 1) flush();
  };
}
