import { setTimeout as sleep } from "node:timers/promises";
import { openFileChannel } from "filechannel";
import { quantile } from "../support/compare.js";
import { saveLines } from "../support/corpus.js";
import { askProgram, startProgram } from "../support/programs.js";
import { rounded } from "../support/table.js";

export const description = "waking a waiting iterator, idling, and the event loop under load";

/** Writes stamped messages one at a time, each to a reader that has gone back to waiting. */
async function wakeUps(channel, count, nextDelayMs) {
  const delays = [];
  const stamp = Buffer.alloc(8);
  for (let index = 0; index < count; index++) {
    const delayMs = nextDelayMs();
    await sleep(3);
    stamp.writeBigUInt64BE(process.hrtime.bigint());
    channel.write(stamp);
    delays.push(await delayMs);
  }
  return [0.5, 0.99].map((share) => rounded(quantile(delays, share)));
}

async function startFollower(input) {
  const follower = startProgram("follower", input);
  await follower.said();
  return follower;
}

async function measureWakeUps({ quick, scratch }) {
  const count = quick ? 200 : 1500;
  const [here, shared] = [openFileChannel(scratch()), openFileChannel(scratch())];
  const iterator = here.iterator("bench", { autoAck: true });
  const inProcess = await wakeUps(here, count, async () => {
    const { value } = await iterator.next();
    return Number(process.hrtime.bigint() - value.data.readBigUInt64BE()) / 1e6;
  });
  const follower = await startFollower({ dir: shared.dir });
  const across = await wakeUps(shared, count, follower.said);
  await Promise.all([follower.kill(), here.close(), shared.close()]);
  const rows = [
    ["in one process", ...inProcess],
    ["across processes", ...across],
  ];
  return { title: "From write to a waiting iterator, ms", columns: ["reader", "median", "p99"], rows };
}

async function measureIdling({ quick, scratch }) {
  const dir = scratch();
  const followers = { writer: await startFollower({ dir: scratch(), asWriter: true }) };
  await openFileChannel(dir).close();
  followers.reader = await startFollower({ dir });
  const idleMs = quick ? 2000 : 10_000;
  // V8 collects the garbage of a process's start some 8 s after it, once.
  await sleep(1.5 * idleMs);
  const rows = Object.entries(followers).map(async ([name, follower]) => {
    const usedUs = async () => {
      follower.child.send("usage");
      const { user, system } = await follower.said();
      return user + system;
    };
    const beforeUs = await usedUs();
    await sleep(idleMs);
    const share = ((await usedUs()) - beforeUs) / 1000 / idleMs;
    await follower.kill();
    return [name, `${(100 * share).toFixed(2)}%`];
  });
  return {
    title: "Idle, with a waiting iterator",
    columns: ["process", "of one core"],
    rows: await Promise.all(rows),
  };
}

async function measureEventLoop({ lines, quick, scratch }) {
  const load = { corpus: saveLines(scratch(), lines), bytesPerSecond: 50e6, seconds: quick ? 4 : 10 };
  const rows = [];
  const idle = await askProgram("steady", { ...load, bytesPerSecond: 1000, dir: scratch() });
  rows.push(["this machine, nearly idle", ...[idle.p50, idle.p99, idle.max].map(rounded), ""]);
  for (const compression of ["none", "snappy", "gzip"]) {
    const options = { compression, rotateThreshold: 32 * 2 ** 20 };
    const { p50, p99, max, segments, compressed } = await askProgram("steady", {
      ...load,
      dir: scratch(),
      options,
    });
    rows.push([compression, ...[p50, p99, max].map(rounded), `${compressed} of ${segments}`]);
  }
  const title =
    "Event-loop delay at 50 MB/s with 32 MiB segments, ms (a 1 ms timer's interval, so 1 is none)";
  return {
    title,
    columns: ["compression", "median", "p99", "longest", "segments compressed meanwhile"],
    rows,
  };
}

export async function run(context) {
  return [await measureWakeUps(context), await measureIdling(context), await measureEventLoop(context)];
}
