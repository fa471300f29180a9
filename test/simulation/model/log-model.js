import { Random } from "../machine/random.js";
import { check, checkEqual } from "./violation.js";

const FRAME_HEADER_BYTES = 8;

/** Payloads are cut from this: text that compresses, noise, and runs of zeros that look like a lost sector. */
const MATERIAL = Buffer.alloc(1024 * 1024, "the quick brown fox ");
const random = new Random(0);
for (let at = 0; at < MATERIAL.length; at += 1 + random.below(6)) MATERIAL[at] = random.below(256);
for (let at = 0; at < MATERIAL.length - 700; at += random.below(8000)) MATERIAL.fill(0, at, at + 700);

/** What the log must hold: every accepted message, and how far each promise reaches. */
export class LogModel {
  /** `{ offset, data, acceptedAtMs, isReported }`, the last once an event has told of its loss. */
  messages = [];
  end = 0;
  /** All before this must survive a kill. */
  flushed = 0;
  /** All before this must survive a power cut. */
  synced = 0;
  /** What `drop-newest` has turned away. */
  refused = 0;
  #payloads = 0;

  newPayload(size) {
    const at = (++this.#payloads * 7919) % (MATERIAL.length - size);
    return MATERIAL.subarray(at, at + size);
  }

  accept(offset, data, nowMs) {
    checkEqual("The offset of a new message", offset, this.end);
    this.messages.push({ offset, data, acceptedAtMs: nowMs, isReported: false });
    this.end += FRAME_HEADER_BYTES + data.length;
  }

  promiseFlushed(offset) {
    this.flushed = Math.max(this.flushed, offset);
  }

  promiseSynced(offset) {
    this.synced = Math.max(this.synced, offset);
    this.promiseFlushed(offset);
  }

  losePower() {
    this.flushed = this.synced;
  }

  /** A writer has opened the log, and found that it ends at `end`. */
  recover(end) {
    check(end >= this.flushed, () => `Messages are lost: the log ends at ${end}, not at ${this.flushed}`);
    this.messages.length = this.indexAt(end);
    this.end = end;
  }

  /** How many messages lie before `offset`. */
  indexAt(offset) {
    let low = 0;
    for (let high = this.messages.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if (this.messages[middle].offset < offset) low = middle + 1;
      else high = middle;
    }
    check(this.offsetAt(low) === offset, () => `No message was written at ${offset}; the end is ${this.end}`);
    return low;
  }

  offsetAt(index) {
    return this.messages[index]?.offset ?? this.end;
  }

  /** Returns the index of a message that was read, which no kill can now take back. */
  checkRead({ offset, data }) {
    const index = this.indexAt(offset);
    check(this.messages[index]?.data.equals(data), () => `The message at ${offset} is invented or altered`);
    this.promiseFlushed(this.offsetAt(index + 1));
    return index;
  }

  /** As the engine's statistics count. */
  count(fromIndex, toIndex) {
    const messages = toIndex - fromIndex;
    const frameBytes = this.offsetAt(toIndex) - this.offsetAt(fromIndex);
    return { messages, bytes: frameBytes - FRAME_HEADER_BYTES * messages };
  }

  /** An event has told of the loss of the `count` messages before `offset`. Returns them. */
  reportLoss(offset, count) {
    const index = this.indexAt(offset);
    check(count <= index, () => `${count} messages were reported lost, and only ${index} are gone`);
    const lost = this.messages.slice(index - count, index);
    for (const message of lost) message.isReported = true;
    return lost;
  }
}
