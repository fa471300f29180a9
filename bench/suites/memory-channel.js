import assert from "node:assert/strict";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { createMemoryChannel, openSpillChannel } from "filechannel";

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

/** Takes the cases in turns, so that a busy moment hits them alike. */
async function rateRows(cases, rounds) {
  const samples = cases.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, [, count, move]] of cases.entries()) {
      const startMs = performance.now();
      await move(count);
      samples[index].push(count / (performance.now() - startMs) / 1000);
    }
  }
  return samples.map((rates, index) => {
    const sorted = rates.sort((a, b) => a - b).map((rate) => rate.toFixed(2));
    return [cases[index][0], sorted[rounds >> 1], `${sorted[0]}–${sorted.at(-1)}`];
  });
}

async function heapAroundBurst(count) {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  const heapMiB = () => {
    collect();
    return process.memoryUsage().heapUsed / 2 ** 20;
  };
  const channel = createMemoryChannel({ capacity: Infinity });
  const before = heapMiB();
  for (let item = 0; item < count; item++) channel.write(item);
  const full = heapMiB();
  while (channel.tryNext() !== undefined);
  const drained = heapMiB();
  assert.equal(channel.length, 0);
  return [count, (full - before).toFixed(1), (drained - before).toFixed(1)];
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
  const rows = await rateRows(cases, quick ? 1 : 7);
  return [
    { title: "Memory channels", columns: ["channel", "million items/s", "range"], rows },
    {
      title: "Heap growth from a burst",
      columns: ["items", "MiB when full", "MiB once read"],
      rows: [await heapAroundBurst(many)],
    },
  ];
}
