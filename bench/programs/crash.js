// Fills a segment and syncs it, writes a tail behind that, and waits to be killed.
import { openFileChannel } from "filechannel";

const { dir, syncedBytes, tailBytes } = JSON.parse(process.argv[2]);
const channel = openFileChannel(dir, { syncIntervalMs: Infinity });
const message = Buffer.alloc(120, "log line ");
while (channel.writeOffset < syncedBytes) channel.write(message);
channel.syncNow();
for (const end = channel.writeOffset + tailBytes; channel.writeOffset < end; ) channel.write(message);
channel.flush();
process.on("message", () => {});
process.send(channel.writeOffset);
