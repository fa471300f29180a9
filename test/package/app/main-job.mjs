import assert from "node:assert/strict";
import { mkdtempSync, readdirSync } from "node:fs";

/** Stores, reopens, consumes and ships, through whichever entry points it is given. Prints what arrived. */
export async function mainJob({ core, ship, log, pino, winston }) {
  const dir = mkdtempSync("queue-");
  const filler = Array.from({ length: 40 }, (_, index) => `${index} `.repeat(3000));
  for (const compression of ["snappy", "gzip"]) {
    const channel = core.openFileChannel(dir, { compression, rotateThreshold: 64 * 1024 });
    for (const text of filler) channel.write(text);
    await channel.compact();
    await channel.close();
  }
  assert(readdirSync(dir).some((name) => name.endsWith(".z")));

  const channel = core.openFileChannel(dir);
  assert.throws(() => core.openFileChannel(dir), core.FileChannelError);
  const iterator = channel.iterator("ship");
  for (const text of [...filler, ...filler]) assert.equal(String(iterator.tryNext().data), text);
  iterator.ack(2 * filler.length);
  await iterator.close();

  await channel.append("core");
  log.createLogger({ output: log.toChannel(channel, { format: log.template("{msg}") }) }).info("log");
  pino.destination(channel).write("pino\n");
  if (winston) new winston.FileChannelTransport({ channel }).write({ [Symbol.for("message")]: "winston" });
  await channel.close();

  const send = async (messages) => console.log(messages.map(({ data }) => String(data)).join("\n"));
  await ship.ship(dir, { name: "stdout", send }, { drain: true });
}
