import { verifyChannel } from "filechannel";
import { expect, test } from "vitest";
import { drain, openWriter, texts } from "../support/channels.js";
import { copyOfFixture } from "../support/directories.js";

// `fixtures/format-1` stands for users' data. It is never written again: a new format gets a new fixture.
// Its writer was killed. It has Snappy and gzip segments, a deleted one, a repair, refusals and two consumers.

const message = (number) => (number % 10 === 9 ? "" : `message ${number} ünï`.padEnd(40, "."));
const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);
const WRITTEN_OFF = 275;
const messagesFrom = (first) =>
  range(first, 300)
    .filter((number) => number !== WRITTEN_OFF)
    .map(message);

test("a channel of format 1 opens whole, with its positions, accounts and repairs", async () => {
  const dir = copyOfFixture("format-1");
  expect(await verifyChannel(dir)).toMatchObject({
    ok: true,
    segments: 5,
    messages: 249,
    writtenOffBytes: 50,
  });

  const channel = openWriter(dir);
  expect(channel.id).toBe("92f10b620f0ec9e7");
  expect(channel.stats()).toMatchObject({
    written: { messages: 300 },
    refused: { messages: 2, bytes: 2000 },
    consumers: [
      {
        name: "ahead",
        acknowledged: { messages: 170 },
        pending: { messages: 130 },
        dropped: { messages: 2 },
      },
      {
        name: "behind",
        acknowledged: { messages: 60 },
        pending: { messages: 240 },
        dropped: { messages: 2 },
      },
    ],
  });
  await channel.append("new");
  expect(texts(drain(channel.iterator("ahead")))).toEqual([...messagesFrom(170), "new"]);
  expect(texts(drain(channel.iterator("behind")))).toEqual([...messagesFrom(60), "new"]);
  expect(channel.events).toEqual([]);
});
