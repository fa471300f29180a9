// The Go side of these tests is a stand-in of ours, not the Go library: see stand-in/main.go.
import { createHash } from "node:crypto";
import { appendFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { openChannelReader, openFileChannel, verifyChannel } from "filechannel";
import { beforeAll, describe, expect, test } from "vitest";
import { flipByte, goldenMessages } from "../support/channels.js";
import { copyOfFixture, fixture, scratch } from "../support/directories.js";
import * as standIn from "./stand-in.js";

const GOLDEN_KINDS = ["plain", "snappy", "gzip", "mixed"];
/** The one with which the golden channels were written. */
const ROTATE_THRESHOLD = 24_000;

const golden = goldenMessages().map((line) => Buffer.from(line, "hex"));

/** These fill several compressed blocks each: one that does not shrink, and one that nearly vanishes. */
const large = [createHash("shake256", { outputLength: 700_000 }).digest(), Buffer.alloc(1_500_000)];
const messages = [...golden, ...large, ...golden];

/** What a reader must give for messages that follow each other from offset 0. */
function listing(all) {
  let end = 0;
  return all.map((data) => {
    const offset = end;
    end += 8 + data.length;
    return `${offset} ${data.toString("hex")}`;
  });
}

/** Names the first difference only, as a whole one would run to megabytes. */
function expectSame(actual, expected) {
  const index = expected.findIndex((line, at) => line !== actual[at]);
  expect(index, `${actual[index]?.slice(0, 80)} in place of ${expected[index]?.slice(0, 80)}`).toBe(-1);
  expect(actual.length).toBe(expected.length);
}

async function useChannel(dir, options, work) {
  const channel = openFileChannel(dir, { rotateThreshold: ROTATE_THRESHOLD, ...options });
  await work(channel);
  await channel.compact();
  await channel.close();
}

function weWrite(dir, all, options) {
  return useChannel(dir, options, (channel) => {
    for (const data of all) channel.write(data);
  });
}

async function weRead(dir, from) {
  const channel = openChannelReader(dir);
  const lines = [];
  for await (const { offset, data } of channel.scan({ from }))
    lines.push(`${offset} ${data.toString("hex")}`);
  await channel.close();
  return lines;
}

async function expectBothToRead(dir, all) {
  expectSame(standIn.read(dir), listing(all));
  expectSame(await weRead(dir), listing(all));
  expect(await verifyChannel(dir)).toMatchObject({ ok: true });
}

function codecsIn(dir) {
  const compressed = readdirSync(dir).filter((name) => name.endsWith(".z"));
  const codecOf = (name) => ["snappy", "gzip"][readFileSync(join(dir, name))[20]];
  return [...new Set(compressed.map(codecOf))].sort();
}

function addEmptySegments(dir, ...numbers) {
  for (const number of numbers) {
    const header = Buffer.alloc(64);
    header.writeUInt32BE(number);
    header.writeBigUInt64BE(BigInt(golden.reduce((sum, data) => sum + 8 + data.length, 0)), 4);
    writeFileSync(join(dir, `segment.${number}`), header);
  }
}

if (!standIn.goIsInstalled) console.warn("Go is not installed, so the interop tests are skipped.");

describe.runIf(standIn.goIsInstalled)("with a stand-in for the Go library", () => {
  beforeAll(standIn.build);

  describe("the stand-in itself", () => {
    test.each(GOLDEN_KINDS)("reads the library's %s channel", (kind) => {
      expectSame(standIn.read(fixture(`golden/${kind}`)), listing(golden));
    });

    test("writes the library's bytes, compressed bodies aside", () => {
      const [whole, rotated] = [scratch(), scratch()];
      const expectLike = (kind, dir, name, length) => {
        const start = (path) => readFileSync(join(path, name)).toString("hex", 0, length);
        expect(start(dir) === start(fixture(`golden/${kind}`)), name).toBe(true);
      };
      standIn.write(whole, golden, 2 ** 29);
      expectLike("plain", whole, "segment.0");

      standIn.write(rotated, golden, ROTATE_THRESHOLD);
      standIn.compress(rotated, "gzip", 0, 1);
      standIn.compress(rotated, "snappy", 2, 3);
      for (const name of readdirSync(fixture("golden/mixed"))) {
        expectLike("mixed", rotated, name, name.endsWith(".z") ? 64 : undefined);
      }
    });

    test.each([
      ["a gap", (dir) => rmSync(join(dir, "segment.2.z"))],
      ["empty segments in a row", (dir) => addEmptySegments(dir, 6, 7)],
      ["no whole header", (dir) => writeFileSync(join(dir, "segment.6"), "")],
      ["another number", (dir) => flipByte(join(dir, "segment.4"), 3)],
      ["does not begin where", (dir) => flipByte(join(dir, "segment.5"), 11)],
      ["end offset", (dir) => flipByte(join(dir, "segment.1.z"), 19)],
      ["must be zero", (dir) => flipByte(join(dir, "segment.4"), 22)],
      ["checksum does not match", (dir) => flipByte(join(dir, "segment.4"), 80)],
      ["runs past the end", (dir) => appendFileSync(join(dir, "segment.5"), "torn")],
      ["snappy: corrupt", (dir) => flipByte(join(dir, "segment.2.z"), 79)],
      ["taken for a segment", (dir) => writeFileSync(join(dir, "segment.5.bak"), "")],
    ])("refuses a channel: %s", (complaint, spoil) => {
      const dir = copyOfFixture("golden/mixed");
      spoil(dir);
      expect(() => standIn.read(dir)).toThrow(complaint);
    });
  });

  describe("Go reads what we write", () => {
    test.each([
      ["none", []],
      ["snappy", ["snappy"]],
      ["gzip", ["gzip"]],
    ])("with compression %s", async (compression, codecs) => {
      const dir = scratch();
      await weWrite(dir, messages, { compression });
      expect(codecsIn(dir)).toEqual(codecs);
      await expectBothToRead(dir, messages);
    });

    test("with both codecs in one channel", async () => {
      const dir = scratch();
      await weWrite(dir, messages, { compression: "gzip" });
      await weWrite(dir, messages, { compression: "snappy" });
      expect(codecsIn(dir)).toEqual(["gzip", "snappy"]);
      await expectBothToRead(dir, [...messages, ...messages]);
    });

    test.each(GOLDEN_KINDS)("after the messages of the library's %s channel", async (kind) => {
      const dir = copyOfFixture(`golden/${kind}`);
      await weWrite(dir, messages);
      await expectBothToRead(dir, [...golden, ...messages]);
    });

    test("after opens that wrote nothing, and with empty messages last", async () => {
      const dir = scratch();
      const empty = Buffer.alloc(0);
      for (const all of [[], [], large, [], [], [empty, empty]]) await weWrite(dir, all);
      await expectBothToRead(dir, [...large, empty, empty]);
    });

    test("after a consumer has freed everything, again and again", async () => {
      const dir = scratch();
      for (const all of [golden, [], golden, []]) {
        await useChannel(dir, {}, async (channel) => {
          for (const data of all) channel.write(data);
          const iterator = channel.iterator();
          while (iterator.tryNext()) iterator.ack(1);
          await iterator.commit();
        });
        expectSame(standIn.read(dir), await weRead(dir));
      }
      await weWrite(dir, large);
      const kept = standIn.read(dir);
      expect(kept.length).toBeLessThan(golden.length);
      expectSame(kept, listing([...golden, ...golden, ...large]).slice(-Math.max(kept.length, large.length)));
    });

    test("after we have cut off a torn tail", async () => {
      const dir = scratch();
      const options = { rotateThreshold: 2 ** 29, onEvent() {} };
      await weWrite(dir, golden, options);
      appendFileSync(join(dir, "segment.0"), Buffer.alloc(4099));
      await weWrite(dir, large, options);
      await expectBothToRead(dir, [...golden, ...large]);
    });
  });

  describe("we read what Go writes", () => {
    test.each(["snappy", "gzip"])("in %s, from the start and from inside a segment", async (codec) => {
      const dir = scratch();
      standIn.write(dir, messages, 500_000);
      standIn.compress(dir, codec, 0, 1);
      await expectBothToRead(dir, messages);
      const rest = listing(messages).slice(1000);
      expectSame(await weRead(dir, Number.parseInt(rest[0], 10)), rest);
    });

    test("when it deletes the oldest segments", async () => {
      const dir = scratch();
      await weWrite(dir, golden, { compression: "none" });
      for (const number of [0, 1]) rmSync(join(dir, `segment.${number}`));
      await weWrite(dir, large);
      const kept = await weRead(dir);
      expectSame(kept, standIn.read(dir));
      expectSame(kept, listing([...golden, ...large]).slice(-kept.length));
    });

    test("taking turns with us, and a consumer keeps its place through its compression", async () => {
      const dir = scratch();
      await useChannel(dir, { compression: "none" }, (channel) => {
        for (const data of golden) channel.write(data);
        channel.iterator("keeps-everything");
        const iterator = channel.iterator();
        for (let count = 0; count < 700; count++) iterator.ack(iterator.tryNext());
      });
      standIn.write(dir, messages, ROTATE_THRESHOLD);
      standIn.compress(dir, "snappy", 0, 2, 5, 7);
      standIn.compress(dir, "gzip", 1, 3, 6);
      await expectBothToRead(dir, [...golden, ...messages]);

      const all = [...golden, ...messages, ...golden];
      await weWrite(dir, golden);
      await expectBothToRead(dir, all);
      await useChannel(dir, {}, (channel) => {
        expect(channel.stats().written.messages).toBe(all.length);
        expect(channel.iterator().tryNext().data).toEqual(golden[700]);
      });
    });
  });
});
