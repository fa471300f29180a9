import { rmSync } from "node:fs";
import { drainBatches, prepareBacklog, timeReading } from "../support/channel-work.js";
import { compare, shown } from "../support/compare.js";
import { workloads } from "../support/corpus.js";

export const description = "draining a compressed backlog with nextBatch and acks";

const CODECS = ["none", "snappy", "gzip"];

export async function run({ lines, quick, scratch }) {
  const rows = [];
  for (const load of workloads(lines, quick ? 2 ** 24 : 2 ** 26, quick ? 300_000 : 1_000_000)) {
    // The two newest segments stay plain, which is a thirtieth of these.
    const rotateThreshold = Math.ceil((load.bytes + 8 * load.count) / 60);
    const dirs = [];
    for (const compression of CODECS)
      dirs.push(await prepareBacklog(scratch(), load, { compression, rotateThreshold }));
    const contenders = CODECS.map((name, index) => [
      name,
      () => timeReading(dirs[index], load, drainBatches),
    ]);
    const result = await compare(Object.fromEntries(contenders), quick ? 3 : 7);
    rows.push([load.name, ...CODECS.map((name) => shown(result[name], 1e6 / load.count))]);
    for (const dir of dirs) rmSync(dir, { recursive: true });
  }
  return [
    { title: "Draining a backlog, ns per message", columns: ["message", "plain", "Snappy", "gzip"], rows },
  ];
}
