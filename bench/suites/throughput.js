import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { openFileChannel } from "filechannel";
import {
  drainBatches,
  drainEach,
  prepareBacklog,
  timeReading,
  timeWriting,
  writeBuffers,
} from "../support/channel-work.js";
import { compare, shown, timed } from "../support/compare.js";
import { workloads } from "../support/corpus.js";
import { readFloor, writeFloor } from "../support/floor.js";
import { times } from "../support/table.js";

export const description = "write and read, checksums on, beside a floor that has none";

async function timeFloor(path, load, { writes, reads }) {
  const check = () => assert.equal(readFloor(path), load.tally);
  const elapsedMs = await timed(() => {
    if (writes) writeFloor(path, load);
    if (reads) check();
  });
  if (!reads) check();
  if (writes) rmSync(path);
  return elapsedMs;
}

async function timeBoth(dir, load) {
  const channel = openFileChannel(dir);
  const iterator = channel.iterator();
  const elapsedMs = await timed(async () => {
    writeBuffers(channel, load);
    assert.equal(await drainBatches(iterator, load), load.tally);
  });
  await channel.close();
  rmSync(dir, { recursive: true });
  return elapsedMs;
}

export async function run({ lines, quick, scratch }) {
  const rows = { write: [], read: [], both: [] };
  for (const load of workloads(lines, quick ? 2 ** 24 : 2 ** 27, quick ? 300_000 : 2_000_000)) {
    const backlog = await prepareBacklog(scratch(), load);
    const [kept, fresh] = ["kept", "fresh"].map((name) => join(scratch(), name));
    writeFloor(kept, load);
    const result = await compare(
      {
        floorWrite: () => timeFloor(fresh, load, { writes: true }),
        write: () => timeWriting(scratch(), load, writeBuffers),
        floorRead: () => timeFloor(kept, load, { reads: true }),
        batches: () => timeReading(backlog, load, drainBatches),
        each: () => timeReading(backlog, load, drainEach),
        floorBoth: () => timeFloor(fresh, load, { writes: true, reads: true }),
        both: () => timeBoth(scratch(), load),
      },
      quick ? 3 : 7,
    );
    const ns = (name) => shown(result[name], 1e6 / load.count);
    const beside = (floor, name) => [ns(name), times(result[name].median / result[floor].median)];
    rows.write.push([load.name, ns("floorWrite"), ...beside("floorWrite", "write")]);
    rows.read.push([
      load.name,
      ns("floorRead"),
      ...beside("floorRead", "batches"),
      ...beside("floorRead", "each"),
    ]);
    rows.both.push([load.name, ns("floorBoth"), ...beside("floorBoth", "both")]);
    for (const path of [backlog, kept]) rmSync(path, { recursive: true });
  }
  const ratio = "of the floor's time";
  return [
    { title: "Write, ns per message", columns: ["message", "floor", "write", ratio], rows: rows.write },
    {
      title: "Read with acks, ns per message",
      columns: ["message", "floor", "nextBatch", ratio, "for await", ratio],
      rows: rows.read,
    },
    {
      title: "Write then read, ns per message",
      columns: ["message", "floor", "channel", ratio],
      rows: rows.both,
    },
  ];
}
