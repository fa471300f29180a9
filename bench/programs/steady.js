// Writes log lines at a steady rate with a consumer that stays away, and says how the event loop fared.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { monitorEventLoopDelay } from "node:perf_hooks";
import { setTimeout as sleep } from "node:timers/promises";
import { openFileChannel, verifyChannel } from "filechannel";
import { readLines } from "../support/corpus.js";

const { dir, corpus, bytesPerSecond, seconds, options } = JSON.parse(process.argv[2]);
const lines = readLines(readFileSync(corpus));
const channel = openFileChannel(dir, options);
const delay = monitorEventLoopDelay({ resolution: 1 });
let count = 0;

delay.enable();
for (const startMs = performance.now(); channel.writeOffset < bytesPerSecond * seconds; await sleep(1)) {
  const due = (bytesPerSecond * (performance.now() - startMs)) / 1000;
  while (channel.writeOffset < due) channel.write(lines[count++ % lines.length]);
}
delay.disable();

const compressed = readdirSync(dir).filter((name) => name.endsWith(".z")).length;
await channel.close();
const { ok, messages, segments } = await verifyChannel(dir);
assert.deepEqual([ok, messages], [true, count]);
const [p50, p99, max] = [delay.percentile(50), delay.percentile(99), delay.max].map((ns) => ns / 1e6);
process.send({ p50, p99, max, segments, compressed });
