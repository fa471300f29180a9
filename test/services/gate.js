import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";

/**
 * Stands between a shipper and its servers and counts the bytes that go in. That lets a test strike in the
 * middle of a request, however fast or slow the machine is.
 */
export class Gate {
  #sockets = new Set();
  #trap;
  #losing;
  /** The start of what clients have sent. */
  heard = Buffer.alloc(0);

  /** Forwards `port`, or a free one, to `serverPort` until the test ends. Resolves to the port. */
  async front(serverPort, port = 0) {
    const server = createServer({ noDelay: true }, (client) => {
      const upstream = connect({ port: serverPort, host: "127.0.0.1", noDelay: true });
      client.on("data", (chunk) => this.#count(chunk));
      this.#forward(client, upstream, "requests");
      this.#forward(upstream, client, "replies");
    });
    onTestFinished(() => {
      server.close();
      this.reset();
    });
    await once(server.listen(port, "127.0.0.1"), "listening");
    return server.address().port;
  }

  /** Resolves once `bytes` more have gone in. From then on it loses `"requests"`, `"replies"` or `"nothing"`. */
  loseAfter(bytes, losing) {
    return new Promise((resolve) => {
      this.#trap = { bytes, losing, resolve };
    });
  }

  /** Cuts every connection, and lets new ones through. */
  reset() {
    for (const socket of this.#sockets) socket.destroy();
    this.#losing = undefined;
  }

  #count(chunk) {
    if (this.heard.length < 65_536) this.heard = Buffer.concat([this.heard, chunk]);
    if (!this.#trap) return;
    this.#trap.bytes -= chunk.length;
    if (this.#trap.bytes > 0) return;
    this.#losing = this.#trap.losing;
    this.#trap.resolve();
    this.#trap = undefined;
  }

  #forward(from, to, direction) {
    this.#sockets.add(from);
    from.on("data", (chunk) => this.#losing !== direction && to.write(chunk));
    from.on("error", () => {});
    from.on("close", () => {
      this.#sockets.delete(from);
      to.end();
    });
  }
}
