import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { onTestFinished } from "vitest";
import { installDebianServers } from "./install.js";
import { eventually, freePort, ServerProcess } from "./process.js";

/** Runs a server with JetStream until the test ends. `settings` are added to its configuration. */
export async function startNats(settings = {}) {
  const server = new ServerProcess();
  onTestFinished(() => server.remove());
  const port = await freePort();
  const path = join(server.folder, "conf");
  const store = { store_dir: server.folder, max_file_store: 2 ** 30 };
  writeFileSync(
    path,
    JSON.stringify({ listen: `127.0.0.1:${port}`, jetstream: store, ...settings }, null, 2),
  );
  const command = [join(installDebianServers(), "usr/sbin/nats-server"), "--config", path];
  await server.start({ command, ready: /Server is ready/ });
  return { server, port, address: `127.0.0.1:${port}`, name: settings.server_name };
}

export async function startNatsCluster() {
  const ports = [await freePort(), await freePort(), await freePort()];
  const routes = ports.map((port) => `nats://127.0.0.1:${port}`);
  return Promise.all(
    ports.map((port, index) =>
      startNats({
        server_name: `node${index}`,
        cluster: { name: "test", listen: `127.0.0.1:${port}`, routes },
      }),
    ),
  );
}

/** The stream LOGS, for the subjects `logs.>`, on these servers. `login` goes to the client. */
export async function createStream(nodes, settings = {}, login = {}) {
  const servers = nodes.map(({ address }) => address);
  const connection = await connect({ servers, maxReconnectAttempts: -1, reconnectTimeWait: 100, ...login });
  onTestFinished(() => connection.close());
  const { streams } = await jetstreamManager(connection, { checkAPI: false });
  const config = { name: "LOGS", subjects: ["logs.>"], num_replicas: nodes.length, ...settings };
  await eventually(() => streams.add(config));

  return {
    update: (changes) => streams.update("LOGS", changes),

    /** The node that leads the stream, once the others follow it. */
    leader: () =>
      eventually(async () => {
        const { leader, replicas } = (await streams.info("LOGS")).cluster;
        return replicas.every(({ current }) => current) && nodes.find(({ name }) => name === leader);
      }),

    /** Every message that is stored, as `{ id, value }`. A consumer could be placed on a node that is dead. */
    async messages() {
      const { state } = await eventually(() => streams.info("LOGS"));
      const messages = [];
      while (messages.length < state.messages) {
        const length = Math.min(250, state.messages - messages.length);
        const get = (_, index) =>
          streams.getMessage("LOGS", { seq: state.first_seq + messages.length + index });
        for (const { header, data } of await eventually(() => Promise.all(Array.from({ length }, get)))) {
          messages.push({ id: header.get("Nats-Msg-Id"), value: Buffer.from(data) });
        }
      }
      return messages;
    },
  };
}
