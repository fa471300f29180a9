import { writeFileSync } from "node:fs";
import { join } from "node:path";

export function readLines(contents) {
  const lines = contents.toString("latin1").split("\n");
  if (lines.at(-1) === "") lines.pop();
  if (lines.length === 0) throw new Error("The corpus has no lines.");
  return lines.map((line) => Buffer.from(line, "latin1"));
}

/**
 * `count` messages that go round `payloads`, with the `tally` that reading them all must give. The
 * messages are few and reused, so that making them costs the timed loops nothing.
 */
export function workload(name, payloads, count) {
  let tally = 0;
  let bytes = 0;
  for (let index = 0; index < count; index++) {
    const payload = payloads[index % payloads.length];
    tally += weigh(payload);
    bytes += payload.length;
  }
  return { name, payloads, strings: payloads.map(String), count, tally, bytes };
}

/** The next index round a list, without the cost of a division. */
export const following = (index, list) => (index + 1 === list.length ? 0 : index + 1);

/** Touches a message, cheaply enough for a timed loop. */
export const weigh = (data) => 1 + data.length + (data.length > 0 ? data[data.length - 1] : 0);

/** Pieces of log text of 16, 64, 512 and 4096 bytes, and the lines themselves, about `totalBytes` of each. */
export function workloads(lines, totalBytes, maxCount) {
  const text = Buffer.from(lines.join(" ").replace(/[^ -~]/g, "?"));
  const tape = Buffer.alloc(1024 * 1024, text.length > 0 ? text : " ");
  const countFor = (size) => Math.min(maxCount, Math.ceil(totalBytes / (8 + size)));
  const sized = [16, 64, 512, 4096].map((size) => {
    const payloads = Array.from({ length: 256 }, (_, index) =>
      tape.subarray(index * size, (index + 1) * size),
    );
    return workload(`${size} B`, payloads, countFor(size));
  });
  return [...sized, workload("log lines", lines, countFor(text.length / lines.length))];
}

/** Puts the lines in a file, for a program in another process. */
export function saveLines(dir, lines) {
  const path = join(dir, "corpus.log");
  writeFileSync(path, Buffer.concat(lines.flatMap((line) => [line, Buffer.from("\n")])));
  return path;
}
