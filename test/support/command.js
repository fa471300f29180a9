import { spawn } from "node:child_process";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";

export const commandPath = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

/** No test needs the machine's extra authorities, and parsing them can take longer than the rest of Node's start. */
export const childEnv = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };

/**
 * Starts `filechannel WORDS...`, and kills it if it outlives the test. `options` go to `spawn`.
 *
 * - `child` is the process, with its stdin open.
 * - `ended` resolves to `{ code, signal, stdout, stderr, bytes }`, where `bytes` is stdout undecoded.
 * - `printed(pattern, stream = "stdout")` resolves to all that the stream has printed, once that holds
 *   the string or matches the expression. It rejects if the process ends first.
 */
export function startCommand(words, options = {}) {
  return startScript(commandPath, words, options);
}

/** Runs `filechannel WORDS...` to its end with `input` on stdin, and resolves as `ended` does. */
export function runCommand(words, { input = "", ...options } = {}) {
  const { child, ended } = startCommand(words, options);
  child.stdin?.end(input);
  return ended;
}

/** `startCommand` for any Node program. */
export function startScript(path, words, options = {}) {
  const child = spawn(process.execPath, [path, ...words.map(String)], { env: childEnv, ...options });
  const chunks = { stdout: [], stderr: [] };
  const text = (stream) => Buffer.concat(chunks[stream]).toString();
  for (const stream of ["stdout", "stderr"]) child[stream]?.on("data", (chunk) => chunks[stream].push(chunk));
  // A command may rightly end before it has read all its input.
  child.stdin?.on("error", () => {});

  const ended = new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (code, signal) => {
      const bytes = Buffer.concat(chunks.stdout);
      resolve({ code, signal, stdout: text("stdout"), stderr: text("stderr"), bytes });
    });
  });
  onTestFinished(async () => {
    child.kill("SIGKILL");
    child.stdout?.resume();
    await ended;
  });

  const printed = (pattern, stream = "stdout") =>
    new Promise((resolve, reject) => {
      const check = () => {
        const soFar = text(stream);
        if (typeof pattern === "string" ? !soFar.includes(pattern) : !pattern.test(soFar)) return;
        child[stream].off("data", check);
        resolve(soFar);
      };
      child[stream].on("data", check);
      check();
      ended.then(() => reject(new Error(`Ended without printing ${pattern}: ${text("stderr")}`)), reject);
    });
  return { child, ended, printed };
}
