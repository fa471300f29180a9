import { addAbortSignal, type Readable } from "node:stream";
import { FileChannelError } from "../../errors.js";
import { type InputFlags, readLines } from "./lines.js";

/** After a stop signal, how long the program that feeds stdin has to print its last lines. */
const STDIN_GRACE_MS = 2000;

interface FileChannel {
  maxMessageBytes: number;
  write(data: Uint8Array): number | undefined;
  append(data: Uint8Array, options: { signal: AbortSignal }): Promise<number | undefined>;
}

/** Writes the lines of files and pipes to a channel, and counts them. The caller syncs. */
export class Feed {
  /** Lines that the channel accepted, their payload, and lines that its policy dropped. */
  readonly counts = { messages: 0, bytes: 0, dropped: 0 };
  readonly #channel: FileChannel;
  readonly #flags: InputFlags;

  constructor(channel: FileChannel, { encoding, raw }: InputFlags) {
    this.#channel = channel;
    this.#flags = { encoding, raw };
  }

  /** Resolves at the end of the file. Rejects with the signal's reason, between lines, if it aborts. */
  file(stream: Readable, name: string, signal: AbortSignal): Promise<void> {
    return this.#copy(stream, name, signal);
  }

  /**
   * Resolves at the end of stdin. Ctrl-C reaches every program of a pipeline, and the last lines of a
   * log matter most, so after `stop` reading goes on for a moment. If stdin is still open by then, all
   * that was read is written, an unfinished line too, and this rejects with the reason of `stop`.
   */
  async stdin(stop: AbortSignal): Promise<void> {
    const cutOff = new AbortController();
    const graceMs = process.stdin.isTTY ? 0 : STDIN_GRACE_MS;
    const onStop = () => setTimeout(() => cutOff.abort(stop.reason), graceMs).unref();
    if (stop.aborted) onStop();
    stop.addEventListener("abort", onStop);
    try {
      await this.#copy(chunksUntil(process.stdin, cutOff.signal), "stdin", cutOff.signal, { drain: true });
      cutOff.signal.throwIfAborted();
    } finally {
      stop.removeEventListener("abort", onStop);
      process.stdin.destroy();
    }
  }

  async #copy(source: AsyncIterable<Buffer>, name: string, signal: AbortSignal, { drain = false } = {}) {
    const options = { ...this.#flags, name, maxLineBytes: this.#channel.maxMessageBytes };
    for await (const lines of readLines(source, options)) {
      if (!drain) signal.throwIfAborted();
      for (const line of lines) {
        // Waiting here stops the reading, which in turn holds up the program that feeds us.
        if (!this.#tryWrite(line)) this.#count(line, await this.#channel.append(line, { signal }));
      }
    }
  }

  /** False if the channel is full. `append` then waits for room, or fails, as the policy says. */
  #tryWrite(line: Buffer): boolean {
    try {
      this.#count(line, this.#channel.write(line));
      return true;
    } catch (error) {
      if (error instanceof FileChannelError && error.code === "ERR_CHANNEL_FULL") return false;
      throw error;
    }
  }

  #count(line: Buffer, offset: number | undefined): void {
    if (offset === undefined) {
      this.counts.dropped++;
    } else {
      this.counts.messages++;
      this.counts.bytes += line.length;
    }
  }
}

/** The stream's chunks. The signal ends them as the end of the input would, after what was buffered. */
async function* chunksUntil(stream: Readable, signal: AbortSignal): AsyncGenerator<Buffer> {
  try {
    yield* addAbortSignal(signal, stream);
  } catch (error) {
    if (!signal.aborted) throw error;
    const buffered: Buffer | null = stream.read();
    if (buffered !== null) yield buffered;
  }
}
