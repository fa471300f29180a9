import { rmSync } from "node:fs";
import { openFileChannel } from "filechannel";
import { inRounds, shown, summarize } from "../support/compare.js";
import { saveLines } from "../support/corpus.js";
import { askProgram } from "../support/programs.js";
import { rounded } from "../support/table.js";

export const description = "time and memory as the messages, the bytes and the segments grow";

const MIB = 2 ** 20;
const each = (results, measure) => summarize(results.map(measure));

async function roundTrips({ lines, scratch }, title, sizes, rounds, options) {
  const corpus = saveLines(scratch(), lines);
  const passBytes = lines.reduce((sum, line) => sum + line.length, 0);
  const results = await inRounds(sizes, rounds, async (bytes) => {
    const dir = scratch();
    const result = await askProgram("round-trip", {
      dir,
      corpus,
      passes: Math.ceil(bytes / passBytes),
      options,
    });
    rmSync(dir, { recursive: true });
    return result;
  });
  const rows = results.map((runs) => [
    rounded(runs[0].count),
    rounded(runs[0].bytes / 1e6),
    ...["writeMs", "readMs"].map((name) => shown(each(runs, (run) => (1e6 * run[name]) / run.count))),
    rounded(Math.max(...runs.map((run) => run.rssBytes)) / 1e6),
  ]);
  return { title, columns: ["log lines", "MB", "write, ns", "drain, ns", "peak RSS, MB"], rows };
}

async function manySegments({ quick, scratch }) {
  const options = { rotateThreshold: 1, compression: "none" };
  const channels = [];
  for (const segments of quick ? [100, 1000] : [1000, 10_000]) {
    const channel = openFileChannel(scratch(), options);
    for (let count = 0; count < segments; count++) channel.write("one message a segment");
    await channel.close();
    channels.push({ segments, dir: channel.dir, writeOffset: channel.writeOffset });
  }
  const results = await inRounds(channels, 7, (input) =>
    askProgram("open", { ...input, options, warmUpDir: scratch() }),
  );
  const rows = results.map((runs, index) => [
    rounded(channels[index].segments),
    shown(each(runs, (run) => run.openMs)),
    shown(each(runs, (run) => run.rssBytes / 1e6)),
    Math.max(...runs.map((run) => run.descriptors)),
  ]);
  return {
    title: "Opening, with an iterator",
    columns: ["segments", "open, ms", "RSS, MB", "descriptors"],
    rows,
  };
}

async function reopening({ quick, scratch }) {
  const sizes = [MIB, (quick ? 63 : 511) * MIB];
  const results = await inRounds(sizes, 5, async (syncedBytes) => {
    const dir = scratch();
    const writeOffset = await askProgram("crash", { dir, syncedBytes, tailBytes: MIB });
    const result = await askProgram("open", { dir, writeOffset, warmUpDir: scratch() });
    rmSync(dir, { recursive: true });
    return result;
  });
  const rows = results.map((runs, index) => [sizes[index] / MIB + 1, shown(each(runs, (run) => run.openMs))]);
  return {
    title: "Reopening after SIGKILL, with 1 MiB unsynced",
    columns: ["segment, MiB", "open, ms"],
    rows,
  };
}

export async function run(context) {
  const scale = context.quick ? 0.05 : 1;
  const plain = { compression: "none" };
  return [
    await roundTrips(context, "Ten times the messages", [2e8 * scale, 2e9 * scale], 3, plain),
    await roundTrips(context, "A large backlog, with the default options", [5e9 * scale], 1, {}),
    await manySegments(context),
    await reopening(context),
  ];
}
