import { fileURLToPath } from "node:url";
import { openChannelReader } from "filechannel";
import { createLogger, json } from "filechannel/log";
import { startScript } from "../../support/command.js";

/** An output that keeps the text of each record in `lines`. */
export function collector(format = json()) {
  const lines = [];
  return {
    lines,
    write: (record) => void lines.push(format(record, record.maxBytes)),
    messages: () => lines.map((line) => JSON.parse(line).msg),
  };
}

/** The text that one `info` call makes. A dropped record fails the test. */
export function lineOf(format, args, options) {
  const output = collector(format);
  const errors = [];
  createLogger({ output, onError: (error) => errors.push(error), ...options }).info(...args);
  if (errors.length > 0) throw errors[0];
  return output.lines[0];
}

/** What one `info` call writes as JSON, less its time and level. */
export function logged(...args) {
  const { time, level, ...rest } = JSON.parse(lineOf(json(), args));
  return rest;
}

export function failing(message = "broken") {
  return {
    write() {
      throw new Error(message);
    },
  };
}

/** Starts a module in a child process, where the package can be imported by its name. */
export function start(source, ...args) {
  const cwd = fileURLToPath(new URL("../../..", import.meta.url));
  const type = source.includes("require(") ? "commonjs" : "module";
  return startScript(`--input-type=${type}`, ["-e", source, ...args], { cwd });
}

/** The messages of a channel, as another process would find them. */
export async function textsIn(dir) {
  const reader = openChannelReader(dir);
  const texts = [];
  for await (const { data } of reader.scan()) texts.push(data.toString());
  await reader.close();
  return texts;
}
