import { crc32, crc32OfRange, NATIVE_FROM_BYTES, viewOf } from "./crc32.js";
import { FRAME_HEADER_BYTES } from "./frame.js";

/** The usual capacity. A larger message gets a buffer of its own size until it is taken out. */
export const FRAME_BUFFER_BYTES = 256 * 1024;

/** Encodes messages as frames, one behind the other. */
export class FrameBuffer {
  readonly #usual = Buffer.allocUnsafeSlow(FRAME_BUFFER_BYTES);
  #bytes = this.#usual;
  #view = viewOf(this.#bytes);
  #length = 0;
  #count = 0;
  #hasEmpty = false;

  /** Bytes held. */
  get length(): number {
    return this.#length;
  }

  /** Frames held. */
  get count(): number {
    return this.#count;
  }

  /** Whether an empty message was added since the buffer was last empty. */
  get hasEmpty(): boolean {
    return this.#hasEmpty;
  }

  /** Makes an empty buffer large enough for one frame. */
  reserve(frameBytes: number): void {
    if (frameBytes > this.#bytes.length) this.#use(Buffer.allocUnsafeSlow(frameBytes));
  }

  /** The caller has made sure that the frame fits. */
  add(data: Uint8Array | string): void {
    const start = this.#length + FRAME_HEADER_BYTES;
    let length: number;
    if (typeof data === "string") {
      length = this.#bytes.write(data, start);
    } else {
      length = data.length;
      this.#bytes.set(data, start);
    }
    const end = start + length;
    const checksum =
      length < NATIVE_FROM_BYTES
        ? crc32OfRange(this.#view, start, end)
        : crc32(typeof data === "string" ? this.#bytes.subarray(start, end) : data);
    this.#view.setUint32(start - 8, length);
    this.#view.setUint32(start - 4, checksum);
    if (length === 0) this.#hasEmpty = true;
    this.#length = end;
    this.#count++;
  }

  /** The frames held. Valid until the next change. */
  contents(): Buffer {
    return this.#bytes.subarray(0, this.#length);
  }

  /** Drops the frames that lie wholly within the first `byteCount` bytes. */
  discard(byteCount: number): void {
    if (byteCount === this.#length) {
      this.#length = 0;
      this.#count = 0;
      this.#hasEmpty = false;
      if (this.#bytes !== this.#usual) this.#use(this.#usual);
      return;
    }
    let end = 0;
    for (;;) {
      const next = end + FRAME_HEADER_BYTES + this.#view.getUint32(end);
      if (next > byteCount) break;
      end = next;
      this.#count--;
    }
    this.#bytes.copyWithin(0, end, this.#length);
    this.#length -= end;
  }

  #use(bytes: Buffer<ArrayBuffer>): void {
    this.#bytes = bytes;
    this.#view = viewOf(bytes);
  }
}
