// A writer or a consumer that says what it has been promised, and works until it is killed.

import { writeSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { openChannelReader, openFileChannel } from "filechannel";
import { messageAt } from "./messages.js";

const [role, dir, optionsText] = process.argv.slice(2);
const say = (word, count = 0) => writeSync(1, `${word} ${count}\n`);

function onEvent({ type, message }) {
  if (type === "recovered") return;
  writeSync(2, message);
  process.exit(1);
}

async function write(options) {
  const channel = openFileChannel(dir, options);
  let count = channel.stats().written.messages;
  say("opened", count);
  for (let round = 0; ; round++) {
    for (let left = round % 20; left > 0; left--) channel.write(messageAt(count++));
    if (round % 3 === 0) await channel.append(messageAt(count++));
    else channel.flush();
    say("safe", count);
    await nextTurn();
  }
}

async function consume(options) {
  const channel = openChannelReader(dir, options);
  const iterator = channel.iterator();
  let count = channel.stats().consumers[0].acknowledged.messages;
  say("opened", count);
  for (let round = 0; ; round++) {
    const batch = await iterator.nextBatch({ maxMessages: 200 });
    for (const { data } of batch) {
      if (!data.equals(messageAt(count++))) throw new Error(`Message ${count - 1} is not what was written.`);
    }
    say("reached", count);
    iterator.ack(batch.length);
    if (round % 3 !== 0) continue;
    await iterator.commit();
    say("safe", count);
  }
}

// No child outlives its parent.
process.stdin.resume().on("end", () => process.exit());
say("starting");
await { writer: write, consumer: consume }[role]({ ...JSON.parse(optionsText), onEvent });
