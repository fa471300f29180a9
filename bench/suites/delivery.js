import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { crc32, gunzipSync } from "node:zlib";
import { openFileChannel } from "filechannel";
import { serve } from "filechannel/ship";

export const description =
  "`filechannel ship` to local receivers: lines a second, and memory on a large backlog";

const COMMAND = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

/** Linux counts a parent's memory in its child's `maxRSS`, so there the peak is read from /proc. */
const REPORT_USAGE = `
  import { existsSync, readFileSync, writeSync } from "node:fs";
  process.on("exit", () => {
    const status = existsSync("/proc/self/status") ? readFileSync("/proc/self/status", "utf8") : "";
    const { maxRSS, userCPUTime, systemCPUTime } = process.resourceUsage();
    const peakKiB = /VmHWM:\\s*(\\d+)/.exec(status)?.[1] ?? maxRSS;
    writeSync(1, JSON.stringify({ peakBytes: peakKiB * 1024, cpuMicroseconds: userCPUTime + systemCPUTime }));
  });`;

/** Messages, and the NDJSON that an HTTP receiver must get for them. */
function corpusOf(messages, toLine) {
  const bytes = messages.reduce((sum, message) => sum + message.length, 0);
  return { messages, bytes, ndjson: Buffer.from(messages.map((message) => `${toLine(message)}\n`).join("")) };
}

/** Writes the corpus `passes` times, with the default options. */
async function fill(dir, { messages }, passes) {
  const channel = openFileChannel(dir);
  // It never reads, so that the backlog is still there for the next run.
  await channel.iterator("keeper").close();
  for (let pass = 0; pass < passes; pass++) {
    for (const message of messages) channel.write(message);
    await new Promise(setImmediate);
  }
  await channel.compact();
  await channel.close();
  return dir;
}

// A receiver runs in this process. Its `check` fails unless it got the corpus exactly `passes` times.

async function httpReceiver() {
  let checksum = 0;
  const server = createServer(async (request, response) => {
    if (request.headers["content-encoding"]) checksum = crc32(gunzipSync(await buffer(request)), checksum);
    else for await (const chunk of request) checksum = crc32(chunk, checksum);
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    check({ ndjson }, passes) {
      assert.equal(
        checksum,
        Array.from({ length: passes }).reduce((sum) => crc32(ndjson, sum), 0),
      );
    },
    close: () => server.close(),
  };
}

const relay = (scheme) => async (scratch) => {
  const channel = openFileChannel(scratch());
  const running = await serve(channel, { grpcPort: 0, httpPort: 0 });
  return {
    url: `${scheme}://127.0.0.1:${scheme === "grpc" ? running.grpcPort : running.httpPort}`,
    check: ({ messages }, passes) => assert.equal(channel.stats().written.messages, messages.length * passes),
    async close() {
      await running.close();
      await channel.close();
      rmSync(channel.dir, { recursive: true });
    },
  };
};

let runs = 0;

/** One whole run of the command, its start included. */
async function measure({ dir, corpus, passes, open = httpReceiver, flags = [] }, scratch) {
  const receiver = await open(scratch);
  try {
    const words = [
      "ship",
      dir,
      "--drain",
      "--deadline=1m",
      "--to",
      receiver.url,
      `--consumer=run${runs++}`,
      ...flags,
    ];
    const preload = `--import=data:text/javascript,${encodeURIComponent(REPORT_USAGE)}`;
    const startMs = performance.now();
    const { stdout } = await promisify(execFile)(process.execPath, [preload, COMMAND, ...words]);
    const seconds = (performance.now() - startMs) / 1000;
    receiver.check(corpus, passes);
    const { peakBytes, cpuMicroseconds } = JSON.parse(stdout);
    const count = corpus.messages.length * passes;
    return { rate: count / seconds, cpuNs: (cpuMicroseconds * 1000) / count, peakMB: peakBytes / 1e6 };
  } finally {
    await receiver.close();
  }
}

function summarize(samples) {
  const sorted = (key) => samples.map((sample) => Math.round(sample[key])).sort((a, b) => a - b);
  const [rate, cpuNs, peakMB] = ["rate", "cpuNs", "peakMB"].map((key) => sorted(key)[samples.length >> 1]);
  const spread = (sorted("rate").at(-1) - sorted("rate")[0]) / rate;
  return [rate, `${Math.round(100 * spread)}%`, cpuNs, peakMB];
}

export async function run({ lines, quick, scratch }) {
  const text = corpusOf(lines, (line) => JSON.stringify({ message: String(line) }));
  const toRecord = (line, n) =>
    Buffer.from(JSON.stringify({ level: 30, time: 1.7e12 + n, pid: 4242, msg: String(line) }));
  const json = corpusOf(lines.map(toRecord), String);
  const backlog = async (corpus, bytes) => {
    const passes = Math.ceil(bytes / corpus.bytes);
    return { corpus, passes, dir: await fill(scratch(), corpus, passes) };
  };

  const bytes = quick ? 10e6 : 250e6;
  const [texts, records, fewRecords] = [
    await backlog(text, bytes),
    await backlog(json, bytes),
    await backlog(json, bytes / 10),
  ];
  const cases = [
    ["log lines to http://", texts],
    ["JSON records to http://", records],
    ["log lines to http://, gzip", { ...texts, flags: ["--gzip"] }],
    ["JSON records to a relay, grpc://", { ...fewRecords, open: relay("grpc") }],
    ["JSON records to a relay, otlp+http://", { ...fewRecords, open: relay("otlp+http") }],
  ];
  const samples = cases.map(() => []);
  for (let round = 0; round < (quick ? 1 : 3); round++) {
    for (const [index, [, setup]] of cases.entries()) samples[index].push(await measure(setup, scratch));
  }

  const largeBytes = quick ? 50e6 : 5e9;
  const large = await measure(await backlog(text, largeBytes), scratch);
  const [smallRate, , , smallPeakMB] = summarize(samples[0]);
  return [
    {
      title: "Draining a backlog",
      columns: ["case", "lines/s", "spread", "shipper's CPU ns/line", "peak RSS MB"],
      rows: cases.map(([name], index) => [name, ...summarize(samples[index])]),
    },
    {
      title: "Memory and the size of the backlog (log lines to http://)",
      columns: ["backlog MB", "lines/s", "peak RSS MB", "RSS ratio"],
      rows: [
        [bytes / 1e6, smallRate, smallPeakMB, "1.00×"],
        [
          largeBytes / 1e6,
          Math.round(large.rate),
          Math.round(large.peakMB),
          `${(large.peakMB / smallPeakMB).toFixed(2)}×`,
        ],
      ],
    },
  ];
}
