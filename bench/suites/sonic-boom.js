import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { timeWriting, writeBuffers, writeStrings } from "../support/channel-work.js";
import { compare, shown, timed } from "../support/compare.js";
import { following, workloads } from "../support/corpus.js";
import { loadPeer } from "../support/peers.js";
import { times } from "../support/table.js";

export const description = "write beside sonic-boom, which has no framing and no checksum";

/** Each is tried, and the best stands. All hand their bytes to the system without a sync, as `write` does. */
const CONFIGURATIONS = {
  strings: [1024, 4096, 16_000].map((minLength) => ({ minLength })),
  buffers: [16_000, 65_536, 262_144].map((minLength) => ({
    contentMode: "buffer",
    minLength,
    maxWrite: 2 ** 20,
  })),
};

async function timeSonicBoom(SonicBoom, dir, load, options) {
  const dest = join(dir, "out");
  const stream = new SonicBoom({ dest, sync: true, ...options });
  const messages = options.contentMode ? load.payloads : load.strings;
  const elapsedMs = await timed(() => {
    for (let left = load.count, index = 0; left > 0; left--, index = following(index, messages)) {
      stream.write(messages[index]);
    }
    stream.flushSync();
  });
  stream.end();
  await once(stream, "close");
  const contents = readFileSync(dest);
  const last = load.payloads[(load.count - 1) % load.payloads.length];
  assert.deepEqual([contents.length, contents.subarray(contents.length - last.length)], [load.bytes, last]);
  rmSync(dir, { recursive: true });
  return elapsedMs;
}

export async function run({ lines, quick, scratch }) {
  const SonicBoom = loadPeer("sonic-boom");
  if (!SonicBoom) return [];
  const tables = [];
  for (const [kind, write] of [
    ["strings", writeStrings],
    ["buffers", writeBuffers],
  ]) {
    const rows = [];
    for (const load of workloads(lines, quick ? 2 ** 23 : 2 ** 26, quick ? 100_000 : 500_000)) {
      const peers = CONFIGURATIONS[kind].map((options) => [
        `minLength ${options.minLength}`,
        () => timeSonicBoom(SonicBoom, scratch(), load, options),
      ]);
      const contenders = { ours: () => timeWriting(scratch(), load, write), ...Object.fromEntries(peers) };
      const { ours, ...theirs } = await compare(contenders, quick ? 3 : 7);
      const [name, best] = Object.entries(theirs).sort(
        ([, left], [, right]) => left.median - right.median,
      )[0];
      const scale = 1e6 / load.count;
      rows.push([load.name, shown(ours, scale), shown(best, scale), name, times(best.median / ours.median)]);
    }
    const columns = ["message", "write", "sonic-boom", "at its best", "of its rate"];
    tables.push({ title: `Write of ${kind}, ns per message`, columns, rows });
  }
  return tables;
}
