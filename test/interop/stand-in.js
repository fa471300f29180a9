// Runs the Go program in ./stand-in. It stands in for the Go library, and is not the library: the
// comment in its main.go says what that does and does not prove.
import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { fileURLToPath } from "node:url";

const cache = fileURLToPath(new URL("../../.cache/", import.meta.url));
const program = `${cache}stand-in${process.platform === "win32" ? ".exe" : ""}`;

export const goIsInstalled = spawnSync("go", ["version"]).status === 0;

export function build() {
  mkdirSync(cache, { recursive: true });
  execFileSync("go", ["build", "-o", program, "."], { cwd: new URL("stand-in", import.meta.url) });
}

/** Throws with what the program said, if it fails. */
function run(words, input = "") {
  const options = { input, encoding: "latin1", stdio: "pipe", maxBuffer: 2 ** 28 };
  return execFileSync(program, words.map(String), options);
}

/** Every message, as `"OFFSET HEX"`. */
export const read = (dir) => run(["read", dir]).split("\n").slice(0, -1);

export function write(dir, messages, rotateThreshold) {
  run(["write", dir, rotateThreshold], messages.map((data) => `${data.toString("hex")}\n`).join(""));
}

export function compress(dir, codec, ...numbers) {
  run(["compress", dir, codec, ...numbers]);
}
