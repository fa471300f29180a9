// The shipper. Its destination is its parent, and it acknowledges only what the parent has confirmed.
import { once } from "node:events";
import { openChannelReader } from "filechannel";

const { dir, groupSize } = JSON.parse(process.argv[2]);
process.on("disconnect", () => process.exit());

const channel = openChannelReader(dir);
const iterator = channel.iterator("demo");
for (;;) {
  const batch = iterator.tryNextBatch({ maxMessages: groupSize });
  if (batch.length === 0) break;
  process.send({ batch });
  await once(process, "message");
  iterator.ack(batch.length);
  await iterator.commit();
}
await channel.close();
process.disconnect();
