import { EventEmitter, once } from "node:events";
import http from "node:http";
import https from "node:https";
import { buffer } from "node:stream/consumers";
import { gunzipSync } from "node:zlib";
import { listening } from "./sending.js";

/** A growing list whose `reached(test)` resolves once `test(list)` holds, or the list has that length. */
export function journal() {
  const changes = new EventEmitter().setMaxListeners(0);
  const items = [];
  return {
    items,
    add(...more) {
      items.push(...more);
      changes.emit("change");
    },
    async reached(test) {
      while (!(typeof test === "number" ? items.length >= test : test(items))) await once(changes, "change");
      return items;
    },
  };
}

/**
 * An HTTP server that lasts for the test. `answer({ texts, body, headers, url }, response)` gives a status,
 * or nothing if it deals with the response itself. `texts` are the `message` fields of an NDJSON body.
 * `requests` is a journal of every request, and `accepted` one of the texts that got a 200.
 */
export async function receiver(answer = () => 200, tls = undefined) {
  const requests = journal();
  const accepted = journal();
  const server = tls ? https.createServer(tls) : http.createServer();
  server.on("request", async (incoming, response) => {
    const sent = await buffer(incoming).catch(() => undefined);
    if (!sent) return;
    const { headers, url } = incoming;
    const body = headers["content-encoding"] === "gzip" ? gunzipSync(sent) : sent;
    const lines =
      headers["content-type"] === "application/x-ndjson" ? String(body).split("\n").slice(0, -1) : [];
    const request = { texts: lines.map((line) => JSON.parse(line).message), lines, body, headers, url };
    requests.add(request);
    const status = await answer(request, response);
    if (status === 200) accepted.add(...request.texts);
    if (typeof status === "number") response.writeHead(status).end();
  });
  const address = `127.0.0.1:${await listening(server)}`;
  return { url: `http${tls ? "s" : ""}://${address}`, address, requests, accepted, server };
}

/** The address of a server that hangs up on everybody. A closed port could be taken by another test. */
export async function brokenAddress() {
  const server = http.createServer().on("connection", (socket) => socket.destroy());
  return `127.0.0.1:${await listening(server)}`;
}
