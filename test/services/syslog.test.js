import { describe, expect, test } from "vitest";
import { files, identified } from "../support/certificates.js";
import { sender } from "../support/sending.js";
import { eventually } from "./servers/process.js";
import { startRsyslog } from "./servers/rsyslog.js";
import { expectDeadLetter } from "./shipping.js";

const RECORD = '{"time":"2024-03-05T07:08:09.123Z","level":"warn","msg":"disk is nearly full"}';
const FORGED = "<0>1 2024-01-01T00:00:00Z evil sshd - - - forged";

/** rsyslog counts the space after the tag of RFC 3164 as part of the message. */
const textOf = ({ version, message }) => (version === "0" ? message.slice(1) : message);

const optionsFor = (transport) => (transport === "tls" ? { tls: identified } : {});

describe.each([
  ["udp", "format=rfc5424"],
  ["udp", "format=rfc3164"],
  ["tcp", "format=rfc5424&framing=octet-counting"],
  ["tcp", "format=rfc5424&framing=newline"],
  ["tcp", "format=rfc3164&framing=octet-counting"],
  ["tcp", "format=rfc3164&framing=newline"],
  ["tls", "format=rfc5424&framing=octet-counting"],
  ["tls", "format=rfc3164&framing=newline"],
  ["stream", "format=rfc5424&framing=octet-counting"],
  ["stream", "format=local"],
  ["datagram", "format=local"],
  ["parsedDatagram", "format=rfc5424"],
  ["parsedDatagram", "format=rfc3164"],
])("rsyslog, over %s with %s,", (transport, query) => {
  async function deliver(items) {
    const { urls, records } = await startRsyslog(files);
    const url = `${urls[transport]}?${query}&facility=local3&app=web&hostname=h1&bom=false`;
    // Records keep their order, so once the last is there, so is any that was forged.
    await sender(url, optionsFor(transport)).send([...items, "last"]);
    const parsed = await records(items.length + 1);
    expect(parsed.map(textOf).indexOf("last")).toBe(items.length);
    return parsed.slice(0, -1);
  }

  test("parses every field", async () => {
    const parsed = await deliver([
      RECORD,
      "plain ünïcode ✓",
      "<0>starts like a record",
      "12 starts like a count",
    ]);
    const version = query.includes("rfc5424") ? "1" : "0";
    expect(parsed[0]).toMatchObject({ facility: "local3", severity: "warning", app: "web", version });
    expect(parsed.slice(1).map(({ severity }) => severity)).toEqual(["info", "info", "info"]);
    expect(parsed.map(textOf)).toEqual([
      RECORD,
      "plain ünïcode ✓",
      "<0>starts like a record",
      "12 starts like a count",
    ]);
    if (/datagram/i.test(transport) || query.includes("local")) return;
    expect(parsed[0].hostname).toBe("h1");
    if (version === "1") expect(parsed[0].time).toBe("2024-03-05T07:08:09.123Z");
  });

  test("finds no record that a message forged", async () => {
    const parsed = await deliver([`a\n${FORGED}`, `b\r\n${FORGED.length} ${FORGED}`, `c\0${FORGED}`, "d\n"]);
    expect(parsed.map(textOf)).toEqual([
      `a#012${FORGED}`,
      `b#015#012${FORGED.length} ${FORGED}`,
      `c#000${FORGED}`,
      "d#012",
    ]);
  });
});

test.each([
  ["udp", ""],
  ["tcp", "&framing=newline"],
  ["tcp", ""],
  ["tls", ""],
  ["datagram", ""],
])(
  "the longest record fits rsyslog's default limit over %s%s, so its end forges nothing",
  async (transport, query) => {
    const { urls, records } = await startRsyslog(files);
    const { send } = sender(`${urls[transport]}?oversize=truncate${query}`, optionsFor(transport));
    await send([`${"x".repeat(7000)}${FORGED.repeat(100)}`, "last"]);
    const parsed = (await records(2)).map(textOf);
    expect(parsed).toEqual([expect.stringMatching(/^x{7000}.{800,}$/), "last"]);
  },
);

test.each(["tcp", "tls", "stream", "datagram"])(
  "a backlog arrives whole and in order over %s",
  async (transport) => {
    const { urls, records } = await startRsyslog(files);
    const { send } = sender(urls[transport], optionsFor(transport));
    const lines = Array.from({ length: 20_000 }, (_, index) => `line ${index}`);
    for (let start = 0; start < lines.length; start += 1000) await send(lines.slice(start, start + 1000));
    expect((await records(lines.length)).map(textOf)).toEqual(lines);
  },
);

test("sends nothing to a server that it cannot verify", async () => {
  const { urls, records } = await startRsyslog(files);
  await expect(sender(urls.tls).send(["unknown authority"])).rejects.toThrow(/certificate/);
  const tls = { ...identified, servername: "other.example" };
  await expect(sender(urls.tls, { tls }).send(["wrong name"])).rejects.toThrow(/other\.example/);
  await sender(urls.tls, { tls: identified }).send(["verified"]);
  expect((await records(1)).map(textOf)).toEqual(["verified"]);
});

test.each(["tcp", "udp", "datagram"])("keeps the batch once rsyslog is gone, over %s", async (transport) => {
  const { urls, server, records } = await startRsyslog(files);
  const { send } = sender(urls[transport]);
  await send(["one"]);
  await records(1);
  await server.kill();
  // Syslog confirms nothing, so a batch that is sent before the news arrives may pass.
  await eventually(() =>
    expect(send(["two"]))
      .rejects.toThrow(/refused/i)
      .then(() => true),
  );
});

test("makes a dead letter of a message that no record can hold", async () => {
  const { urls, records } = await startRsyslog(files);
  const tls = ["--ca", files.ca, "--cert", files.clientCert, "--key", files.clientKey];
  await expectDeadLetter(["--to", urls.tls, ...tls], 9000, async () => (await records(4)).map(textOf));
});
