import { once } from "node:events";
import { type AddressInfo, connect, createServer } from "node:net";
import { startRelay } from "./relay";

describe("the relay", () => {
  it("counts what a client sends before it is answered as one round trip, and holds it back for the delay", async () => {
    const echo = createServer((socket) => socket.pipe(socket));
    await once(echo.listen(0, "127.0.0.1"), "listening");
    const relay = await startRelay({ host: "127.0.0.1", port: (echo.address() as AddressInfo).port }, 5);
    const client = connect(relay.address);
    try {
      const started = performance.now();
      client.write("one");
      client.write("two");
      await once(client, "data");
      client.write("three");
      await once(client, "data");

      expect(performance.now() - started).toBeGreaterThanOrEqual(10);
      expect(relay.takeRoundTrips().map(String)).toEqual(["onetwo", "three"]);
      expect(relay.takeRoundTrips()).toEqual([]);
    } finally {
      client.destroy();
      await relay.close();
      await once(echo.close(), "close");
    }
  });
});
