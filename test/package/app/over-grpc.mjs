import { mkdtempSync } from "node:fs";
import { openFileChannel } from "filechannel";
import { serve, ship } from "filechannel/ship";

async function relayOneMessage() {
  const [near, far] = [0, 1].map(() => openFileChannel(mkdtempSync("queue-")));
  const relay = await serve(far, { grpcPort: 0, httpPort: false });
  near.write("relayed");
  await ship(near, `grpc://127.0.0.1:${relay.grpcPort}`, { drain: true });
  await relay.close();
  console.log(String(far.scan().tryNext().data));
}

void relayOneMessage();
