import { type ChannelEvent, type Message, openFileChannel } from "filechannel";
import { createLogger, toChannel } from "filechannel/log";
import { destination } from "filechannel/pino";
import { type Destination, ship } from "filechannel/ship";

export async function deliver(to: Destination, onEvent: (event: ChannelEvent) => void): Promise<number> {
  await using channel = openFileChannel("queue", { whenFull: "drop-oldest", onEvent });
  createLogger({ output: toChannel(channel) }).info("typed");
  destination(channel).write("typed");
  for await (const message of channel.scan()) (message satisfies Message).data.readUInt8(0);
  // @ts-expect-error: the types are real, and not `any`.
  channel.write(1);
  // @ts-expect-error: and so is the Buffer, which comes from Node's types.
  channel.scan().tryNext()?.data.missing;
  return (await ship(channel, to, { drain: true })).delivered;
}
