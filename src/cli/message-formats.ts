import { isUtf8 } from "node:buffer";
import type { Message } from "../index.js";

/** Renders messages one a line. `slot` is the number of their slot, if they come from under a slot root. */
type Format = (messages: Message[], slot: number | undefined) => Buffer | string;

export const MESSAGE_FORMATS = {
  text(messages) {
    const bytes = Buffer.allocUnsafe(messages.reduce((sum, { data }) => sum + data.length + 1, 0));
    let end = 0;
    for (const { data } of messages) {
      bytes.set(data, end);
      end += data.length;
      bytes[end++] = 0x0a;
    }
    return bytes;
  },
  hex: (messages) => messages.map(({ data }) => `${data.toString("hex")}\n`).join(""),
  json: (messages, slot) =>
    messages.map((message) => `${JSON.stringify(asRecord(message, slot))}\n`).join(""),
} satisfies Record<string, Format>;

function asRecord({ offset, data }: Message, slot: number | undefined): object {
  return isUtf8(data)
    ? { slot, offset, text: data.toString() }
    : { slot, offset, base64: data.toString("base64") };
}
