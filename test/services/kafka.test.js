import { randomBytes } from "node:crypto";
import { afterAll, beforeAll, expect, test } from "vitest";
import { files, identified, trusting } from "../support/certificates.js";
import { sender } from "../support/sending.js";
import { Gate } from "./gate.js";
import { KafkaBroker, USER } from "./servers/kafka.js";
import { eventually } from "./servers/process.js";
import { COUNT, expectAllArrived, expectDeadLetter, restarting, shipThroughCrashes } from "./shipping.js";

const broker = new KafkaBroker();
beforeAll(() => broker.start(files));
afterAll(() => broker.server.remove());

let topicCount = 0;

/** A new topic, the URL for it on a listener, and the text of what it holds. */
async function newTopic(listener = "PLAIN", settings = {}) {
  const topic = `topic${topicCount++}`;
  await broker.createTopic(topic, settings);
  const scheme = listener === "TLS" || listener === "MUTUAL" ? "kafka+tls" : "kafka";
  return {
    url: `${scheme}://${broker.address(listener)}/${topic}`,
    records: () => broker.records(topic),
    texts: async () => (await broker.records(topic)).map(({ value }) => String(value ?? "")),
  };
}

async function openGate() {
  const gate = new Gate();
  await gate.front(broker.ports.GATED, broker.gatePort);
  return gate;
}

test.each(["none", "gzip", "snappy", "lz4"])(
  "stores bytes and ids unchanged, with compression %s",
  async (name) => {
    const { url, records } = await newTopic();
    const items = [
      Buffer.from("text"),
      Buffer.from([0, 255, 10, 128]),
      Buffer.alloc(0),
      randomBytes(200_000),
    ];
    await sender(`${url}?compression=${name}`).send(items);
    const stored = await records();
    expect(stored.map(({ id, value }) => [id, value.toString("hex")])).toEqual(
      items.map((item, index) => [`test-${index}`, item.toString("hex")]),
    );
  },
);

test("keeps a channel in one partition, and spreads channels over all", async () => {
  const { url, records } = await newTopic("PLAIN", { partitions: 3 });
  const { destination } = sender(url);
  for (const offset of [0, 1]) {
    for (let channel = 0; channel < 12; channel++) {
      const message = { id: `c${channel}-${offset}`, data: Buffer.from(`c${channel}`) };
      await destination.send([message], { signal: new AbortController().signal });
    }
  }
  const stored = await records();
  expect(new Set(stored.map(({ partition }) => partition)).size).toBe(3);
  expect(new Set(stored.map(({ partition, value }) => `${value} in ${partition}`)).size).toBe(12);
});

test("gives batches to the partitions in turn when told to spread", async () => {
  const { url, records } = await newTopic("PLAIN", { partitions: 3 });
  const { send } = sender(`${url}?spread=true`);
  for (const text of ["a", "b", "c"]) await send([text]);
  expect((await records()).map(({ partition }) => partition).sort()).toEqual([0, 1, 2]);
});

test("puts a key where the Java client would", async () => {
  const { url, records } = await newTopic("PLAIN", { partitions: 7 });
  await sender(`${url}?key=foobar`).send(["a"]);
  // Kafka's Utils.murmur2 of "foobar" is negative, which is where clients differ.
  expect(await records()).toMatchObject([{ key: "foobar", partition: (-790332482 & 0x7fffffff) % 7 }]);
});

test("keeps the batch for a topic that does not exist, and creates one only when told to", async () => {
  const url = `kafka://${broker.address("PLAIN")}/absent`;
  const failure = { kind: "retry", message: expect.stringContaining("createTopic=true") };
  await expect(sender(url).send(["a"])).rejects.toMatchObject(failure);
  const { send } = sender(`${url}?createTopic=true`);
  await eventually(() => send(["b"]).then(() => true));
  expect((await broker.records("absent")).map(({ value }) => String(value))).toEqual(["b"]);
});

test("tells records that are too large or invalid from a broker's trouble", async () => {
  const small = await newTopic("PLAIN", { "max.message.bytes": 2000 });
  const { send } = sender(small.url);
  await expect(send(["x".repeat(3000)])).rejects.toMatchObject({ kind: "too-large" });
  await expect(send([Buffer.alloc(64 * 2 ** 20)])).rejects.toMatchObject({ kind: "too-large" });
  await expect(send([Buffer.alloc(101 * 2 ** 20)])).rejects.toMatchObject({ kind: "too-large" });
  await send(["fits"]);
  expect(await small.texts()).toEqual(["fits"]);

  const compacted = await newTopic("PLAIN", { "cleanup.policy": "compact" });
  await expect(sender(compacted.url).send(["no key"])).rejects.toMatchObject({ kind: "rejected" });
});

test("asks for acks=all", async () => {
  const { url } = await newTopic("GATED");
  const gate = await openGate();
  await sender(url).send(["a"]);
  // One broker behaves the same for acks=1, so the request is read: client id, no tags, no transaction, -1.
  expect(gate.heard.toString("latin1")).toContain("filechannel\0\0\xff\xff");
});

test.each(["plain", "scram-sha-256", "scram-sha-512"])("logs in with SASL %s", async (mechanism) => {
  const { url, texts } = await newTopic("SASL");
  const wrong = sender(`${url}?sasl=${mechanism}`, { ...USER, password: "wrong-secret" });
  const failure = await wrong.send(["refused"]).catch((error) => error);
  expect(failure).toMatchObject({ kind: "retry", message: expect.stringMatching(/authentication failed/i) });
  expect(failure.message).not.toContain("wrong-secret");
  await sender(`${url}?sasl=${mechanism}`, USER).send(["accepted"]);
  expect(await texts()).toEqual(["accepted"]);
});

test("logs in with a token through SASL OAUTHBEARER", async () => {
  const { url, texts } = await newTopic("SASL");
  const token = (claims) =>
    `${[{ alg: "none" }, claims].map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".")}.`;
  const expired = sender(url, { token: token({ sub: "shipper", iat: 1, exp: 2 }) });
  await expect(expired.send(["refused"])).rejects.toMatchObject({ kind: "retry" });
  const exp = Math.floor(Date.now() / 1000) + 3600;
  await sender(url, { token: token({ sub: "shipper", iat: 1, exp }) }).send(["accepted"]);
  expect(await texts()).toEqual(["accepted"]);
});

test("verifies the broker over TLS, and logs in there", async () => {
  const { url, texts } = await newTopic("TLS");
  const send = (text, tls) => sender(`${url}?sasl=scram-sha-512`, { ...USER, tls }).send([text]);
  await expect(send("unknown authority")).rejects.toThrow(/certificate/);
  await expect(send("wrong name", { ...trusting, servername: "other.example" })).rejects.toThrow(
    /other\.example/,
  );
  await send("verified", trusting);
  expect(await texts()).toEqual(["verified"]);
});

test("shows a client certificate to a broker that requires one", async () => {
  const { url, texts } = await newTopic("MUTUAL");
  await expect(sender(url, { tls: trusting }).send(["anonymous"])).rejects.toMatchObject({ kind: "retry" });
  await sender(url, { tls: identified }).send(["identified"]);
  expect(await texts()).toEqual(["identified"]);
});

test("makes a dead letter of a message over the broker's limit", async () => {
  const { url, texts } = await newTopic();
  await expectDeadLetter(["--to", url], 2 * 2 ** 20, texts);
});

test("loses none of 100,000 messages while the shipper and the broker are killed", async () => {
  const { url, records } = await newTopic("GATED", { partitions: 3 });
  await shipThroughCrashes(await openGate(), ["--to", url], restarting(broker.server));
  const stored = await records();
  expectAllArrived(stored.map(({ value }) => String(value)));
  expect(new Set(stored.map(({ id }) => id)).size, "Each copy of a message has the same id").toBe(COUNT);
});
