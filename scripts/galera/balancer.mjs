// Listens on the first port, and hands each connection to the next of the others in turn. All are on loopback.
import { connect, createServer } from "node:net";

const [port, ...nodes] = process.argv.slice(2).map(Number);
let connections = 0;

createServer({ noDelay: true }, (client) => {
  const node = connect({ host: "127.0.0.1", port: nodes[connections++ % nodes.length], noDelay: true });
  client.pipe(node).pipe(client);
  client.on("error", () => node.destroy());
  node.on("error", () => client.destroy());
}).listen(port, "127.0.0.1");
