// Waits on a channel, and says for each message how long ago it was stamped. Asked, it says its processor time.
import { openChannelReader, openFileChannel } from "filechannel";

const { dir, asWriter } = JSON.parse(process.argv[2]);
const iterator = (asWriter ? openFileChannel(dir) : openChannelReader(dir)).iterator("bench", {
  autoAck: true,
});
process.on("message", () => process.send(process.cpuUsage()));
process.on("disconnect", () => process.exit());
process.send("ready");
for await (const { data } of iterator)
  process.send(Number(process.hrtime.bigint() - data.readBigUInt64BE()) / 1e6);
