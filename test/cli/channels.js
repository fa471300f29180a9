import { readFileSync } from "node:fs";
import { join } from "node:path";
import { openChannelReader, openChannelSlot } from "filechannel";
import { fill, flipByte } from "../support/channels.js";
import { scratch } from "../support/directories.js";

export const numbered = (count) => Array.from({ length: count }, (_, index) => `message ${index}`);
export const asText = (lines) => lines.map((line) => `${line}\n`).join("");

/** A closed channel that holds the messages. */
export async function channelWith(messages, options) {
  const dir = join(scratch(), "queue");
  await fill(dir, messages, options);
  return dir;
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
  flipByte(path, readFileSync(path).indexOf(message));
}
