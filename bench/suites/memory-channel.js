import assert from "node:assert/strict";
import { createMemoryChannel, openSpillChannel } from "filechannel";
import { inRounds, shown, summarize, timed } from "../support/compare.js";
import { rounded } from "../support/table.js";

export const description = "Items a second through memory and spill channels, and memory after a burst";

/** Writes without waiting while there is room, as a producer that cares for speed does. */
async function produce(channel, count) {
  for (let item = 0; item < count; item++) {
    if (channel.length < channel.capacity) channel.write(item);
    else await channel.append(item);
  }
  await channel.close();
}

async function readBatches(channel) {
  let next = 0;
  for (let batch = await channel.nextBatch(); batch.length > 0; batch = await channel.nextBatch()) {
    for (const item of batch) if (item !== next++) assert.fail(`Item ${item} is out of order.`);
  }
  return next;
}

async function readSingly(channel) {
  let next = 0;
  for await (const item of channel) if (item !== next++) assert.fail(`Item ${item} is out of order.`);
  return next;
}

async function sideBySide(channel, count, read) {
  const [, received] = await Promise.all([produce(channel, count), read(channel)]);
  assert.equal(received, count);
}

async function oneAfterTheOther(channel, count) {
  for (let item = 0; item < count; item++) channel.write(item);
  await channel.close();
  assert.equal(await readBatches(channel), count);
  // A spill channel is still freeing its directory.
  await channel.close();
}

async function heapAroundBurst(count) {
  const heapMiB = () => {
    globalThis.gc();
    return process.memoryUsage().heapUsed / 2 ** 20;
  };
  const channel = createMemoryChannel({ capacity: Infinity });
  const before = heapMiB();
  for (let item = 0; item < count; item++) channel.write(item);
  const full = heapMiB();
  while (channel.tryNext() !== undefined);
  const drained = heapMiB();
  assert.equal(channel.length, 0);
  return [rounded(count), (full - before).toFixed(1), (drained - before).toFixed(1)];
}

export async function run({ quick, scratch }) {
  const many = quick ? 200_000 : 10_000_000;
  const few = many / 20;
  const memory = (capacity) => createMemoryChannel({ capacity });
  const cases = [
    ["capacity 1024, read in batches", many, (count) => sideBySide(memory(1024), count, readBatches)],
    ["unbounded, one burst, read in batches", many, (count) => oneAfterTheOther(memory(Infinity), count)],
    ["capacity 1024, read with for await", few, (count) => sideBySide(memory(1024), count, readSingly)],
    ["capacity 0, read with for await", few, (count) => sideBySide(memory(0), count, readSingly)],
    [
      "spill channel, through its disk part",
      few,
      (count) => oneAfterTheOther(openSpillChannel(scratch()), count),
    ],
  ];
  const millionsPerSecond = async ([, count, move]) => count / (await timed(() => move(count))) / 1000;
  const rates = await inRounds(cases, quick ? 1 : 7, millionsPerSecond);
  const rows = cases.map(([name], index) => [name, shown(summarize(rates[index]))]);
  return [
    { title: "Memory channels", columns: ["channel", "million items/s"], rows },
    {
      title: "Heap growth from a burst",
      columns: ["items", "MiB when full", "MiB once read"],
      rows: [await heapAroundBurst(many)],
    },
  ];
}
