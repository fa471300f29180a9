import { createHash } from "node:crypto";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { flipByte, goldenMessages } from "../support/channels.js";
import { copyOfFixture, scratch } from "../support/directories.js";
import { startProgram, WITHOUT_NATIVES } from "../support/programs.js";

const PATHS = { native: "", portable: `${WITHOUT_NATIVES} delete globalThis.WebAssembly;` };

async function run(path, dir, source) {
  const { stdout, stderr } = await startProgram(dir, `${PATHS[path]}\n${source}`).ended;
  expect(stderr).toBe("");
  return stdout.trim();
}

const WRITE = `
  const channel = openFileChannel(dir, { rotateThreshold: 200_000 });
  for (let index = 0; index < 2400; index++) channel.write(Buffer.alloc(index % 600, "abc" + index));
  await channel.compact();
  await channel.close();`;

const DIGEST = `
  const { createHash } = await import("node:crypto");
  const hash = createHash("sha256");
  for await (const { data } of openChannelReader(dir, { onEvent() {} }).scan({ onDamage: "skip" })) {
    hash.update(data.toString("hex") + "\\n");
  }
  console.log(hash.digest("hex"));`;

const digestOf = (lines) =>
  createHash("sha256")
    .update(`${lines.join("\n")}\n`)
    .digest("hex");

test("the portable and the native path write the same frames, and read each other's", async () => {
  const dirs = { native: scratch(), portable: scratch() };
  await Promise.all(Object.keys(PATHS).map((path) => run(path, dirs[path], WRITE)));
  const frames = (dir) => readFileSync(join(dir, "segment.2")).subarray(64);
  expect(frames(dirs.portable).equals(frames(dirs.native))).toBe(true);

  const written = Array.from({ length: 2400 }, (_, index) =>
    Buffer.alloc(index % 600, `abc${index}`).toString("hex"),
  );
  const digests = await Promise.all([
    run("native", dirs.portable, DIGEST),
    run("portable", dirs.native, DIGEST),
  ]);
  expect(digests).toEqual([digestOf(written), digestOf(written)]);
});

test("both read the Go library's Snappy alike, whole and damaged", async () => {
  const dir = copyOfFixture("golden/snappy");
  const whole = digestOf(goldenMessages());
  expect(await run("portable", dir, DIGEST)).toBe(whole);

  const path = join(dir, "segment.1.z");
  flipByte(path, statSync(path).size >> 1);
  const [native, portable] = await Promise.all([run("native", dir, DIGEST), run("portable", dir, DIGEST)]);
  expect(portable).toBe(native);
  expect(portable).not.toBe(whole);
});
