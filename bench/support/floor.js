import { closeSync, openSync, readSync, writeSync } from "node:fs";
import { following, weigh } from "./corpus.js";

// The least that Node can do for this format: frames through a 256 KiB buffer, with no checksum.

const BUFFER_BYTES = 256 * 1024;

export function writeFloor(path, { payloads, count }) {
  const descriptor = openSync(path, "w");
  const buffer = Buffer.allocUnsafeSlow(BUFFER_BYTES);
  const view = new DataView(buffer.buffer);
  let end = 0;
  for (let left = count, index = 0; left > 0; left--, index = following(index, payloads)) {
    const payload = payloads[index];
    if (end + 8 + payload.length > BUFFER_BYTES) {
      writeSync(descriptor, buffer, 0, end);
      end = 0;
    }
    view.setUint32(end, payload.length);
    view.setUint32(end + 4, 0);
    buffer.set(payload, end + 8);
    end += 8 + payload.length;
  }
  writeSync(descriptor, buffer, 0, end);
  closeSync(descriptor);
}

/** Reads into a fresh buffer each time, and takes a `subarray` per message. Returns the tally. */
export function readFloor(path) {
  const descriptor = openSync(path, "r");
  let tally = 0;
  for (let position = 0, at = 1; at > 0; position += at) {
    const buffer = Buffer.allocUnsafe(BUFFER_BYTES);
    const view = new DataView(buffer.buffer);
    const length = readSync(descriptor, buffer, 0, BUFFER_BYTES, position);
    for (at = 0; at + 8 <= length; ) {
      const end = at + 8 + view.getUint32(at);
      if (end > length) break;
      tally += weigh(buffer.subarray(at + 8, end));
      at = end;
    }
  }
  closeSync(descriptor);
  return tally;
}
