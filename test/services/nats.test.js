import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { nkeyAuthenticator, nkeys } from "@nats-io/transport-node";
import { expect, test } from "vitest";
import { files, identified, trusting } from "../support/certificates.js";
import { scratch } from "../support/directories.js";
import { sender } from "../support/sending.js";
import { Gate } from "./gate.js";
import { createStream, startNats, startNatsCluster } from "./servers/nats.js";
import { COUNT, expectAllArrived, expectDeadLetter, shipThroughCrashes } from "./shipping.js";

/** One server with the stream LOGS. */
async function start({ server = {}, stream: settings, login } = {}) {
  const node = await startNats(server);
  const stream = await createStream([node], settings, login);
  return {
    ...node,
    stream,
    url: `${server.tls ? "nats+tls" : "nats"}://${node.address}/logs.web`,
    texts: async () => (await stream.messages()).map(({ value }) => String(value)),
  };
}

const keptBecause = (reason) => ({ kind: "retry", message: expect.stringMatching(reason) });

test("stores bytes unchanged, and a message that is sent twice once", async () => {
  const { url, stream } = await start();
  const items = [Buffer.from("text\r\n"), Buffer.from([0, 255, 10, 128]), Buffer.alloc(0)];
  await sender(url).send(items.slice(0, 2));
  await sender(url).send(items);
  expect(await stream.messages()).toEqual(items.map((value, index) => ({ id: `test-${index}`, value })));
});

test("keeps the batch when no stream, or the wrong one, has the subject", async () => {
  const { url, address, texts } = await start();
  await expect(sender(`nats://${address}/other`).send(["a"])).rejects.toMatchObject(
    keptBecause(/No JetStream/),
  );
  await expect(sender(`${url}?stream=OTHER`).send(["a"])).rejects.toMatchObject(
    keptBecause(/expected stream/),
  );
  await sender(`${url}?stream=LOGS`).send(["b"]);
  expect(await texts()).toEqual(["b"]);
});

test("keeps what a full stream refused, and stores it once there is room", async () => {
  const { url, stream, texts } = await start({ stream: { max_msgs: 2, discard: "new" } });
  await expect(sender(url).send(["a", "b", "c"])).rejects.toMatchObject(keptBecause(/maximum messages/));
  await stream.update({ max_msgs: 10 });
  await sender(url).send(["a", "b", "c"]);
  expect(await texts()).toEqual(["a", "b", "c"]);
});

test.each([
  ["a password", { user: "shipper", password: "right" }, (password) => ({ username: "shipper", password })],
  ["a token", { token: "right" }, (token) => ({ token })],
])("logs in with %s", async (_, authorization, options) => {
  const login = { user: authorization.user, pass: authorization.password, token: authorization.token };
  const { url, texts } = await start({ server: { authorization }, login });
  await expect(sender(url, options("wrong")).send(["a"])).rejects.toMatchObject(keptBecause(/Authorization/));
  await sender(url, options("right")).send(["b"]);
  expect(await texts()).toEqual(["b"]);
});

test("logs in with an NKey, and keeps the batch for a subject that it may not use", async () => {
  const user = nkeys.createUser();
  const seedFile = join(scratch(), "user.nk");
  writeFileSync(seedFile, `${Buffer.from(user.getSeed())}\n`);
  const users = [{ nkey: user.getPublicKey(), permissions: { publish: { deny: ["logs.web.secret"] } } }];
  const login = { authenticator: nkeyAuthenticator(user.getSeed()) };
  const { url, texts } = await start({ server: { authorization: { users } }, login });
  const forbidden = sender(`${url}.secret?creds=${seedFile}`);
  await expect(forbidden.send(["a", "b"])).rejects.toMatchObject(keptBecause(/Permissions Violation/));
  await sender(`${url}?creds=${seedFile}`).send(["c"]);
  expect(await texts()).toEqual(["c"]);
});

test("verifies the server over TLS, and shows a client certificate", async () => {
  const tls = {
    cert_file: files.serverCert,
    key_file: files.serverKey,
    ca_file: files.ca,
    verify: true,
    timeout: 60,
  };
  const { url, texts } = await start({
    server: { tls },
    login: { tls: { ...identified, host: "127.0.0.1" } },
  });
  const send = (text, options) => sender(url, { tls: options }).send([text]);
  await expect(send("unknown authority")).rejects.toThrow(/certificate/);
  await expect(send("wrong name", { ...identified, servername: "other.example" })).rejects.toThrow(
    /other\.example/,
  );
  await expect(send("anonymous", trusting)).rejects.toMatchObject({ kind: "retry" });
  await send("identified", identified);
  expect(await texts()).toEqual(["identified"]);
});

test.each([
  ["server", {}, 2 * 2 ** 20],
  ["stream", { max_msg_size: 1000 }, 2000],
])("makes a dead letter of a message over the %s's limit", async (_, stream, bytes) => {
  const { url, texts } = await start({ stream });
  await expectDeadLetter(["--to", url], bytes, texts);
});

test.each(["the leader", "a follower"])(
  "stores 100,000 messages once each while the shipper, connected to %s, and the stream's leader are killed",
  async (entry) => {
    const nodes = await startNatsCluster();
    // Longer than the test can take: how slow the machine is must not decide what counts as a duplicate.
    const stream = await createStream(nodes, { duplicate_window: 3600e9 });
    const leader = await stream.leader();
    const followers = nodes.filter((node) => node !== leader);
    const gate = new Gate();
    const order = entry === "the leader" ? [leader, ...followers] : [...followers, leader];
    const ports = await Promise.all(order.map(({ port }) => gate.front(port)));
    const url = `nats://${ports.map((port) => `127.0.0.1:${port}`)}/logs.web`;

    await shipThroughCrashes(gate, ["--request-timeout=5s", "--to", url], () => leader.server.kill());

    const stored = await stream.messages();
    expectAllArrived(
      stored.map(({ value }) => String(value)),
      { inOrder: false },
    );
    expect(stored.length).toBe(COUNT);
  },
);
