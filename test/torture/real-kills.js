import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { openFileChannel, verifyChannel } from "filechannel";
import { Random } from "../simulation/machine/random.js";
import { messageAt } from "./messages.js";

const CHILD = fileURLToPath(new URL("child.js", import.meta.url));
const KILLS_PER_CHANNEL = 25;
const PATIENCE_MS = 60_000;

/** The writer or the consumer of a channel, through all its lives. */
class Role {
  /** The count of messages that a kill cannot take back: flushed, or committed. */
  safe = 0;
  /** The most that it can have acknowledged. */
  #reached;
  #words;
  #child;
  #lines;
  #ended;

  constructor(name, dir, options) {
    this.#words = [CHILD, name, dir, JSON.stringify(options)];
    this.#reached = name === "writer" ? Infinity : 0;
  }

  /** Resolves when it has said `word`. */
  async start(word) {
    const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
    this.#child = spawn(process.execPath, this.#words, { env, stdio: ["pipe", "pipe", "inherit"] });
    this.#ended = once(this.#child, "close");
    this.#lines = createInterface(this.#child.stdout).on("line", (line) => this.#hear(...line.split(" ")));
    const said = once(this.#lines, word, { signal: AbortSignal.timeout(PATIENCE_MS) }).then(() => true);
    assert.equal(await Promise.race([said, this.#ended]), true, `The ${this.#words[1]} did not start.`);
  }

  async kill() {
    this.#child.kill("SIGKILL");
    const [, signal] = await this.#ended;
    assert.equal(signal, "SIGKILL", `The ${this.#words[1]} ended by itself.`);
  }

  checkResumesAt(count) {
    const range = `${this.safe} to ${this.#reached}`;
    assert(
      count >= this.safe && count <= this.#reached,
      `The ${this.#words[1]} resumes at ${count}, not ${range}.`,
    );
  }

  #hear(word, text) {
    const count = Number(text);
    if (word === "opened") this.checkResumesAt(count);
    if (word === "opened" || word === "safe") this.safe = count;
    if (word === "reached") this.#reached = Math.max(this.#reached, count);
    this.#lines.emit(word);
  }
}

/** Kills the writer and the consumer of one channel at random, also while they open it. */
async function tortureChannel(kills, random) {
  const dir = mkdtempSync(join(tmpdir(), "filechannel-torture-"));
  const lock = random.pick(["auto", "auto", "lease"]);
  const rotateThreshold = random.pick([2000, 50_000, 1_000_000]);
  const writer = new Role("writer", dir, {
    lock,
    rotateThreshold,
    compression: random.pick(["snappy", "gzip"]),
  });
  const consumer = new Role("consumer", dir, { lock });
  await writer.start("opened");
  await consumer.start("opened");
  for (let done = 0; done < kills; done++) {
    await sleep(random.below(40));
    const victim = random.pick([writer, consumer]);
    await victim.kill();
    await victim.start(random.pick(["starting", "opened", "opened"]));
  }
  await Promise.all([writer.kill(), consumer.kill()]);
  await checkRest(dir, writer, consumer);
  rmSync(dir, { recursive: true });
}

async function checkRest(dir, writer, consumer) {
  assert.deepEqual((await verifyChannel(dir)).problems, []);
  const channel = openFileChannel(dir, { onEvent() {} });
  const iterator = channel.iterator();
  const { written, consumers } = channel.stats();
  writer.checkResumesAt(written.messages);
  consumer.checkResumesAt(consumers[0].acknowledged.messages);
  await channel.append(messageAt(written.messages));
  for (let number = consumers[0].acknowledged.messages; number <= written.messages; number++) {
    assert(
      iterator.tryNext()?.data.equals(messageAt(number)),
      `Message ${number} in ${dir} is lost or altered.`,
    );
  }
  assert.equal(iterator.tryNext(), undefined);
  await channel.close();
}

/** The seed fixes the choices, but not the timing. Returns the number of kills. */
export async function killProcesses(wanted, firstSeed, onProgress) {
  let kills = 0;
  for (let seed = firstSeed; kills < wanted; seed++) {
    const count = Math.min(KILLS_PER_CHANNEL, wanted - kills);
    onProgress(kills, `--seed ${seed} --crashes 0 --kills ${count}`);
    await tortureChannel(count, new Random(seed));
    kills += count;
  }
  return kills;
}
