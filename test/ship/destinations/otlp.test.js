import { hostname } from "node:os";
import { expect, test } from "vitest";
import { byKey, decode, encode } from "../../support/otlp.js";
import { receiver } from "../../support/receiver.js";
import { sender } from "../../support/sending.js";

const TIME = "2026-01-02T03:04:05.678Z";
const NANOSECONDS = `${Date.parse(TIME)}000000`;

async function exported(items, options) {
  const { url, requests } = await receiver();
  await sender(`otlp+${url}`, options).send(items);
  expect(requests.items[0].url).toBe("/v1/logs");
  const [{ resource, scopeLogs }] = decode("Request", requests.items[0].body).resourceLogs;
  const records = scopeLogs[0].logRecords.map((record) => ({
    ...record,
    attributes: byKey(record.attributes),
  }));
  return { resource: byKey(resource.attributes), records };
}

async function answeredWith(status, type, body) {
  const { url } = await receiver(
    (_, response) => void response.writeHead(status, { "content-type": type }).end(body),
  );
  return sender(`otlp+${url}`).send(["a", "b"]);
}

test.each([
  ["our logger", { time: TIME, level: "warn", msg: "hi", user: "ann" }],
  ["pino", { level: 40, time: Date.parse(TIME), user: "ann", msg: "hi" }],
  ["winston", { level: "warn", message: "hi", timestamp: TIME, user: "ann" }],
])("takes time, severity, body and attributes from a record of %s", async (_, record) => {
  expect((await exported([JSON.stringify(record)])).records).toEqual([
    {
      timeUnixNano: NANOSECONDS,
      observedTimeUnixNano: expect.stringMatching(/^\d{19}$/),
      severityNumber: 13,
      severityText: "warn",
      body: { stringValue: "hi" },
      attributes: { user: { stringValue: "ann" }, "log.record.uid": { stringValue: "test-0" } },
    },
  ]);
});

test("keeps the type of each attribute, and every digit of a long integer", async () => {
  const text =
    '{"n":-3,"x":0.5,"no":false,"nil":null,"list":[1],"in":{"a":"é"},"id":12345678901234567890,"time":12}';
  expect((await exported([text])).records[0].attributes).toEqual({
    n: { intValue: "-3" },
    x: { doubleValue: 0.5 },
    no: { boolValue: false },
    nil: {},
    list: { arrayValue: { values: [{ intValue: "1" }] } },
    in: { kvlistValue: { values: [{ key: "a", value: { stringValue: "é" } }] } },
    id: { stringValue: "12345678901234567890" },
    time: { intValue: "12" },
    "log.record.uid": { stringValue: "test-0" },
  });
});

test("sends text, binary and too deep a record whole, as the body", async () => {
  const texts = ["plain", "é".repeat(20_000), `${'{"a":'.repeat(200)}1${"}".repeat(200)}`];
  const { records } = await exported([...texts, [0xff]]);
  expect(records.map(({ body }) => body)).toEqual([
    ...texts.map((stringValue) => ({ stringValue })),
    { bytesValue: "/w==" },
  ]);
});

test("links a record to its trace, and leaves an invalid id as an attribute", async () => {
  const [record] = (await exported([JSON.stringify({ trace_id: "ab".repeat(16), span_id: "0".repeat(16) })]))
    .records;
  expect(Buffer.from(record.traceId, "base64").toString("hex")).toBe("ab".repeat(16));
  expect(Object.keys(record.attributes)).toEqual(["span_id", "log.record.uid"]);
});

test("names the host and the service", async () => {
  const { resource } = await exported(["a"], { resource: { "service.name": "shop" } });
  expect(resource).toEqual({
    "service.name": { stringValue: "shop" },
    "host.name": { stringValue: hostname() },
  });
});

test("tells a partial success from a rejection and from a warning", async () => {
  const rejecting = (rejectedLogRecords) =>
    answeredWith(
      200,
      "application/x-protobuf",
      encode("Response", { partialSuccess: { rejectedLogRecords, errorMessage: "too old" } }),
    );
  await rejecting(0);
  await expect(rejecting(1)).rejects.toMatchObject({
    kind: "partial",
    message: "1 of 2 log records were rejected: too old",
  });
  await expect(rejecting(2)).rejects.toMatchObject({ kind: "rejected" });
  const inJson = answeredWith(200, "application/json", '{"partialSuccess":{"rejectedLogRecords":"1"}}');
  await expect(inJson).rejects.toMatchObject({ kind: "partial" });
});

test("keeps the data on a 500, which OTLP would drop, and quotes its status", async () => {
  const sent = answeredWith(
    500,
    "application/x-protobuf",
    encode("Status", { code: 13, message: "disk on fire" }),
  );
  await expect(sent).rejects.toMatchObject({
    kind: "retry",
    message: expect.stringMatching(/500.*: disk on fire$/),
  });
});
