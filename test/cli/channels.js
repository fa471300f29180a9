import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { openChannelReader, openChannelSlot, openFileChannel } from "filechannel";
import { scratch } from "../support/directories.js";

export const numbered = (count) => Array.from({ length: count }, (_, index) => `message ${index}`);
export const asText = (lines) => lines.map((line) => `${line}\n`).join("");

/** A closed channel that holds the messages. */
export async function channelWith(messages, options) {
  const channel = openFileChannel(join(scratch(), "queue"), options);
  for (const message of messages) channel.write(message);
  await channel.close();
  return channel.dir;
}

/** A root with one slot for each list of messages, whose workers are gone. */
export async function slotsWith(...lists) {
  const root = scratch();
  const channels = lists.map(() => openChannelSlot(root));
  for (const [slot, channel] of channels.entries()) {
    for (const message of lists[slot]) channel.write(message);
    await channel.close();
  }
  return root;
}

async function inspect(dir, look) {
  const channel = openChannelReader(dir);
  try {
    return await look(channel);
  } finally {
    await channel.close();
  }
}

export const statsOf = (dir) => inspect(dir, (channel) => channel.stats());

export function messagesIn(dir) {
  return inspect(dir, async (channel) => {
    const messages = [];
    for await (const { data } of channel.scan()) messages.push(data.toString());
    return messages;
  });
}

/** Changes one byte of a message in the first segment. */
export function damage(dir, message) {
  const path = join(dir, "segment.0");
  const bytes = readFileSync(path);
  bytes[bytes.indexOf(message)] ^= 0xff;
  writeFileSync(path, bytes);
}

/** Every path under a directory, with the content of each file. */
export function snapshot(dir) {
  const content = (path) => (statSync(path).isFile() ? readFileSync(path, "hex") : "directory");
  return Object.fromEntries(
    readdirSync(dir, { recursive: true }).map((name) => [name, content(join(dir, name))]),
  );
}
