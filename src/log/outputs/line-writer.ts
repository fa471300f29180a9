import { writeSync } from "node:fs";
import { FileChannelError, systemCode, toError } from "../../errors.js";

const PAUSE = new Int32Array(new SharedArrayBuffer(4));

/** Hands whole lines to the OS before it returns, so that no exit can lose them. */
export class LineWriter {
  /** Whether a failed write left half a line, to which the next record must not be joined. */
  #torn = false;

  write(descriptor: number, line: string): void {
    if (this.#torn) this.#writeAll(descriptor, Buffer.from("\n"));
    this.#writeAll(descriptor, Buffer.from(line));
  }

  #writeAll(descriptor: number, bytes: Buffer): void {
    for (let written = 0; written < bytes.length; ) {
      try {
        written += writeSync(descriptor, bytes, written);
        this.#torn = written < bytes.length;
      } catch (error) {
        // Node makes a pipe non-blocking as soon as `process.stdout` is touched.
        if (systemCode(error) !== "EAGAIN") throw error;
        Atomics.wait(PAUSE, 0, 0, 1);
      }
    }
  }
}

export function writeFailure(target: string, cause: unknown): FileChannelError {
  return new FileChannelError("ERR_IO", `Cannot write the log to ${target}: ${toError(cause).message}`, {
    cause,
  });
}
