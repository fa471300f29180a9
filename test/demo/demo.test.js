import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { brokenPromises, Tally } from "../../bench/demo/tally.js";
import { childEnv, startScript } from "../support/command.js";
import { fixture, scratch } from "../support/directories.js";

function run(script, words = [], variables = {}) {
  const path = fileURLToPath(new URL(`../../bench/demo/${script}`, import.meta.url));
  return startScript(path, words, { env: { ...childEnv, ...variables } }).ended;
}

test("the sample log arrives through two crashes, and nothing is left behind", async () => {
  const temporary = scratch();
  const { code, stdout, stderr } = await run("run.js", [], { TMPDIR: temporary });
  expect(code, stderr).toBe(0);
  expect(stdout).toMatch(/^writer +killed with SIGKILL/m);
  expect(stdout).toMatch(/^consumer +restarted, sent [1-9]\d* lines again/m);
  expect(stdout).toMatch(/^delivered 1,200 lines/m);
  expect(readdirSync(temporary)).toEqual([]);
});

test("a given file is found from the user's folder, however short it is", async () => {
  const folder = scratch();
  writeFileSync(join(folder, "app.log.gz"), gzipSync("same\r\nsame\r\n\r\nlast"));
  const { code, stdout, stderr } = await run("run.js", ["app.log.gz"], { INIT_CWD: folder });
  expect(code, stderr).toBe(0);
  expect(stdout).toMatch(/^delivered 4 lines, 12 B/m);
});

function tallyOf(...messages) {
  const tally = new Tally();
  for (const message of messages) tally.add(Buffer.from(message));
  return tally;
}

test.each([
  [{ recovered: 0 }, "survived the crash"],
  [{ delivered: tallyOf("ab") }, "1 of 2 lines"],
  [{ delivered: tallyOf("c", "ab") }, "differs"],
  [{ delivered: tallyOf("a", "bc") }, "differs"],
  [{ repeated: 2 }, "came again"],
  [{ pending: 1 }, "still pending"],
])("a mismatch is found (%#)", (change, message) => {
  const [input, delivered] = [tallyOf("ab", "c"), tallyOf("ab", "c")];
  const good = { input, delivered, confirmed: 1, recovered: 1, unconfirmed: 1, repeated: 1, pending: 0 };
  expect(brokenPromises(good)).toEqual([]);
  expect(brokenPromises({ ...good, ...change }).join()).toContain(message);
});

test("the sample log is what its generator prints", async () => {
  expect((await run("generate-sample.js")).stdout).toBe(readFileSync(fixture("sample.log"), "utf8"));
});
