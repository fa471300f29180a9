import { once } from "node:events";
import { createServer } from "node:net";
import { createDestination } from "filechannel/ship";
import { onTestFinished } from "vitest";

/** A destination that is closed when the test ends. `send` takes the messages' data, and numbers them. */
export function sender(url, options) {
  const destination = createDestination(url, options);
  onTestFinished(() => destination.close());
  let count = 0;
  return {
    destination,
    send(items, signal = new AbortController().signal) {
      const messages = items.map((item) => ({ id: `test-${count++}`, data: Buffer.from(item) }));
      return destination.send(messages, { signal });
    },
  };
}

/** Makes a server listen until the test ends: on a free loopback port, which is returned, or at `path`. */
export async function listening(server, path) {
  const sockets = [];
  server.on("connection", (socket) => sockets.push(socket.on("error", () => {})));
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(server.listen(path ?? { host: "127.0.0.1", port: 0 }), "listening");
  return server.address().port;
}

/** A server that accepts a connection and never says anything. */
export async function silentServer() {
  const server = createServer();
  const port = await listening(server);
  const accepted = once(server, "connection").then(([socket]) => socket);
  return { port, accepted };
}

/** Resolves once the other side has let go of a socket. */
export function hungUp(socket) {
  return new Promise((resolve) => (socket.destroyed ? resolve() : socket.resume().once("close", resolve)));
}
