import { setImmediate } from "node:timers/promises";
import { createMemoryChannel, type MemoryChannel } from "../channel/memory/memory-channel.js";
import { aFunction, checkOptions, wholeNumber } from "../checks.js";
import { FileChannelError } from "../errors.js";
import { atExit, isExiting } from "./at-exit.js";
import { DropCounter } from "./drop-counter.js";
import { anOutput, checkArgument, type Output } from "./output.js";
import type { Level, LogRecord } from "./record.js";
import { snapshot } from "./snapshot.js";

/** The options of `nonBlocking`. */
export interface NonBlockingOptions {
  /** How many records can wait. When that many do, new ones are dropped. Default 10,000. */
  capacity?: number;
  /** Hears why the slow output lost a record. Default: one process warning for each kind of error. */
  onError?: (error: Error) => void;
}

export const NON_BLOCKING_RULES = { capacity: wholeNumber(1, 2 ** 31), onError: aFunction };

/** How long writing goes on before the rest of the program gets a turn. */
const TURN_MS = 5;

/** A bounded queue before a slow output. */
export class NonBlockingOutput implements Output {
  readonly #next: Output;
  readonly #queue: MemoryChannel<LogRecord>;
  readonly #failures: DropCounter;
  /** Calls of `flush`, oldest first, each with the count of finished records that it waits for. */
  readonly #flushes: { count: number; resolve(): void }[] = [];
  #queued = 0;
  #finished = 0;
  #refused = 0;
  #pumping = false;
  #fullError: FileChannelError | undefined;

  constructor(next: Output, options: NonBlockingOptions) {
    checkArgument("nonBlocking", next, anOutput);
    checkOptions(options, NON_BLOCKING_RULES);
    this.#next = next;
    this.#queue = createMemoryChannel({ capacity: options.capacity ?? 10_000 });
    this.#failures = new DropCounter(options.onError);
  }

  /** How many records found the queue full, or were lost by the slow output. */
  get dropped(): number {
    return this.#refused + this.#failures.count;
  }

  /** How many records wait. */
  get length(): number {
    return this.#queue.length;
  }

  get level(): Level | undefined {
    return this.#next.level;
  }

  write(record: LogRecord): void {
    if (this.#queue.length === this.#queue.capacity) this.#refuse();
    this.#queue.write(snapshot(record));
    this.#queued++;
    if (isExiting()) this.#writeAllNow();
    else if (!this.#pumping) void this.#pump();
  }

  /** Waits for the records that are queued now, though not for later ones, and flushes the slow output. */
  async flush(): Promise<void> {
    await this.#drained();
    await this.#next.flush?.();
  }

  /** Waits for the queued records, and closes the slow output. */
  async close(): Promise<void> {
    await this.#drained();
    await this.#next.close?.();
  }

  #refuse(): never {
    this.#refused++;
    // One error serves for all, as making its stack would slow a program that is overloaded already.
    this.#fullError ??= new FileChannelError(
      "ERR_CHANNEL_FULL",
      `${this.#queue.capacity} records wait for a slow output. Log less, or raise the capacity.`,
    );
    throw this.#fullError;
  }

  async #drained(): Promise<void> {
    if (this.#finished === this.#queued) return;
    await new Promise<void>((resolve) => this.#flushes.push({ count: this.#queued, resolve }));
  }

  /** Takes one record at a time, so that at exit all that were not begun are still in the queue. */
  async #pump(): Promise<void> {
    this.#pumping = true;
    const cancel = atExit(() => this.#writeAllNow());
    let turnEndMs = 0;
    while (this.#queue.length > 0) {
      if (performance.now() >= turnEndMs) {
        await setImmediate();
        turnEndMs = performance.now() + TURN_MS;
      }
      await this.#writeOldest();
    }
    cancel();
    this.#pumping = false;
  }

  #writeAllNow(): void {
    for (let left = this.#queue.length; left > 0; left--) void this.#writeOldest();
  }

  async #writeOldest(): Promise<void> {
    const record = this.#queue.tryNext();
    if (record === undefined) return;
    try {
      await this.#next.write(record);
    } catch (error) {
      this.#failures.drop(error);
    }
    this.#finished++;
    while ((this.#flushes[0]?.count ?? Infinity) <= this.#finished) this.#flushes.shift()?.resolve();
  }
}

/** Lets log calls return at once, while `next` gets the records one at a time. Its `write` may be async. */
export function nonBlocking(next: Output, options: NonBlockingOptions = {}): NonBlockingOutput {
  return new NonBlockingOutput(next, options);
}
