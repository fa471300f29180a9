import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { scratch } from "../support/directories.js";
import { start, textsIn } from "./support/logging.js";

const winston = (others) => `
  import winston from "winston";
  import { FileChannelTransport } from "filechannel/winston";
  const log = winston.createLogger({ transports: [${others} new FileChannelTransport({ dir })] });`;

const LOGGERS = {
  "pino's destination": `
    import pino from "pino";
    import { destination } from "filechannel/pino";
    const log = pino(destination(dir));`,
  "pino's transport": `
    import pino from "pino";
    const target = new URL(import.meta.resolve("filechannel/pino")).href;
    const log = pino(pino.transport({ target, options: { dir } }));`,
  winston: winston(""),
  "winston beside a file": winston('new winston.transports.File({ filename: dir + ".log" }),'),
  "the logger": `
    import { openFileChannel } from "filechannel";
    import { createLogger, toChannel } from "filechannel/log";
    const log = createLogger({ output: toChannel(openFileChannel(dir)) });`,
  "the logger with a queue": `
    import { openFileChannel } from "filechannel";
    import { createLogger, nonBlocking, toChannel } from "filechannel/log";
    const log = createLogger({ output: nonBlocking(toChannel(openFileChannel(dir))) });`,
};

const LINES = Array.from({ length: 500 }, (_, n) => `line ${n}`);

/** Logs `LINES` in the program's first tick, and then runs `ending`. */
async function run(name, ending) {
  const dir = join(scratch(), "logs");
  const source = `const dir = process.argv[1];${LOGGERS[name]}
    for (let n = 0; n < ${LINES.length}; n++) log.info("line " + n);
    ${ending}`;
  const { code, signal } = await start(source, dir).ended;
  const records = (await textsIn(dir)).map((text) => JSON.parse(text));
  return { end: code ?? signal, lines: records.map((record) => record.msg ?? record.message) };
}

describe.each(["pino's destination", "winston", "the logger"])("with %s", (name) => {
  test("the first tick's lines outlive every ordinary ending, whose exit code is unchanged", async () => {
    const endings = [
      "process.exit(7)",
      'throw new Error("x")',
      'Promise.reject(new Error("x"))',
      "process.exitCode = 5",
    ];
    const results = await Promise.all(endings.map((ending) => run(name, ending)));
    expect(results).toEqual([7, 1, 1, 5].map((end) => ({ end, lines: LINES })));
  });
});

describe.skipIf(process.platform === "win32")("a signal", () => {
  const kill = 'process.kill(process.pid, "SIGKILL")';

  test.each(["pino's destination", "the logger"])("after a fatal line loses nothing of %s", async (name) => {
    expect(await run(name, `log.fatal("last"); ${kill}`)).toEqual({
      end: "SIGKILL",
      lines: [...LINES, "last"],
    });
  });

  test("loses only the current turn of the event loop", async () => {
    const { end, lines } = await run("winston", `setImmediate(() => (log.info("maybe"), ${kill}))`);
    expect([end, lines.slice(0, LINES.length)]).toEqual(["SIGKILL", LINES]);
  });

  test("that is turned into an exit loses nothing", async () => {
    const ending = `process.once("SIGTERM", () => (log.info("last"), process.exit(143)));
      process.stdin.resume();
      process.kill(process.pid, "SIGTERM");`;
    expect(await run("the logger", ending)).toEqual({ end: 143, lines: [...LINES, "last"] });
  });
});

test("an exit waits for pino's worker", async () => {
  expect(await run("pino's transport", "process.exit(7)")).toEqual({ end: 7, lines: LINES });
});

test.each(["winston beside a file", "the logger with a queue"])(
  "with %s, an exit keeps the lines held back, and one from a later exit handler",
  async (name) => {
    const ending = 'process.on("exit", () => log.info("last")); process.exit(0)';
    expect(await run(name, ending)).toEqual({ end: 0, lines: [...LINES, "last"] });
  },
);
