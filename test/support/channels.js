import { closeSync, openSync, readdirSync, readFileSync, statSync, writeSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { openChannelReader, openFileChannel } from "filechannel";
import { onTestFinished } from "vitest";
import { fixture } from "./directories.js";

function tracked(open, dir, options) {
  const events = [];
  const channel = open(dir, { onEvent: (event) => events.push(event), ...options });
  onTestFinished(() => channel.close().catch(() => {}));
  return Object.assign(channel, { events });
}

/** A writer that gathers its `events`, and is closed when the test ends. */
export const openWriter = (dir, options) => tracked(openFileChannel, dir, options);

/** The same for a reader. */
export const openReader = (dir, options) => tracked(openChannelReader, dir, options);

export const numbered = (count, first = 0) =>
  Array.from({ length: count }, (_, index) => `message ${String(first + index).padStart(6, "0")}`);

/** Writes the messages and closes the channel. Returns their offsets. */
export async function fill(dir, messages, options) {
  const channel = openFileChannel(dir, options);
  const offsets = messages.map((message) => channel.write(message));
  await channel.close();
  return offsets;
}

/** All that an iterator or a scan has for now. */
export function drain(reader) {
  const messages = [];
  for (let message = reader.tryNext(); message; message = reader.tryNext()) messages.push(message);
  return messages;
}

export const texts = (messages) => messages.map((message) => message.data.toString());

export const segmentFiles = (dir) =>
  readdirSync(dir)
    .filter((name) => name.startsWith("segment."))
    .sort((left, right) => left.localeCompare(right, "en", { numeric: true }));

/** The size of all files under `dir`, found without the engine. */
export function sizeOnDisk(dir) {
  return readdirSync(dir, { recursive: true })
    .map((name) => statSync(join(dir, name), { throwIfNoEntry: false }))
    .reduce((sum, stats) => sum + (stats?.isFile() ? stats.size : 0), 0);
}

/** Every file under `dir` with its contents, to show that nothing changed. */
export function snapshot(dir) {
  const files = readdirSync(dir, { recursive: true }).filter((name) => statSync(join(dir, name)).isFile());
  return Object.fromEntries(files.map((name) => [name, readFileSync(join(dir, name), "base64")]));
}

export function overwrite(path, position, bytes) {
  const descriptor = openSync(path, "r+");
  writeSync(descriptor, Buffer.from(bytes), 0, bytes.length, position);
  closeSync(descriptor);
}

export function flipByte(path, position) {
  overwrite(path, position, [readFileSync(path)[position] ^ 0xff]);
}

export function goldenMessages() {
  const lines = gunzipSync(readFileSync(fixture("golden/messages.hex.gz")))
    .toString()
    .split("\n");
  return lines.slice(0, -1);
}

export const hex = (messages) => messages.map((message) => message.data.toString("hex"));

/** What `work` throws. */
export function thrownBy(work) {
  try {
    work();
  } catch (error) {
    return error;
  }
  throw new Error("Nothing was thrown.");
}
