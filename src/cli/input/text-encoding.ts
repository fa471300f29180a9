import { isUtf8 } from "node:buffer";
import { InvalidArgumentError } from "commander";
import type Iconv from "iconv-lite";
import { loadPackage } from "../../packages.js";
import { startsWith } from "./unpack.js";

/** How the lines of an input are spelled. */
export interface TextEncoding {
  name: string;
  /** One code unit each. */
  lineFeed: Buffer;
  carriageReturn: Buffer;
  /** The line in UTF-8, or `undefined` if it is not valid. */
  toUtf8(line: Buffer): Buffer | undefined;
}

export const UTF8: TextEncoding = {
  name: "utf-8",
  lineFeed: Buffer.from("\n"),
  carriageReturn: Buffer.from("\r"),
  toUtf8: (line) => (isUtf8(line) ? line : undefined),
};

/** UTF-32LE comes first, as its mark begins with that of UTF-16LE. */
export const BYTE_ORDER_MARKS = [
  { name: "utf-32le", mark: Buffer.from("fffe0000", "hex") },
  { name: "utf-32be", mark: Buffer.from("0000feff", "hex") },
  { name: "utf-16le", mark: Buffer.from("fffe", "hex") },
  { name: "utf-16be", mark: Buffer.from("feff", "hex") },
  { name: "utf-8", mark: Buffer.from("efbbbf", "hex") },
];

const SAMPLE_BYTES = 1024;

/** Loaded on use: most input is UTF-8, and its tables are slow to load. */
function iconv(): typeof Iconv {
  return loadPackage("iconv-lite", () => require("iconv-lite"));
}

/** Checks the value of `--encoding`. */
export function parseEncoding(name: string): string {
  if (/^(hex|base64)$/i.test(name) || !iconv().encodingExists(name)) {
    throw new InvalidArgumentError("Give an encoding such as windows-1252, shift_jis or utf-16le.");
  }
  return name;
}

/**
 * The encoding of an input that begins with `head`, and the length of its byte-order mark. The mark
 * outranks the `declared` name. `guessed` is set when UTF-16 was recognised by its zero bytes alone.
 */
export function detectEncoding(
  head: Buffer,
  declared: string | undefined,
): { encoding: TextEncoding; markBytes: number; guessed?: boolean } {
  const marked = BYTE_ORDER_MARKS.find(({ mark }) => startsWith(head, mark));
  if (marked) return { encoding: encodingNamed(marked.name), markBytes: marked.mark.length };
  if (declared) return { encoding: encodingNamed(withByteOrder(declared, head)), markBytes: 0 };
  const guess = guessUtf16(head);
  return { encoding: guess ? encodingNamed(guess) : UTF8, markBytes: 0, guessed: guess !== undefined };
}

function withByteOrder(name: string, head: Buffer): string {
  if (/^utf-?16$/i.test(name)) return guessUtf16(head) ?? "utf-16le";
  if (/^(utf-?32|ucs-?4)$/i.test(name)) return head[0] === 0 ? "utf-32be" : "utf-32le";
  return name;
}

/** Logs are mostly ASCII, which in UTF-16 has a zero in every other byte. No UTF-8 text looks like that. */
function guessUtf16(head: Buffer): string | undefined {
  const units = Math.floor(Math.min(head.length, SAMPLE_BYTES) / 2);
  const isText = (unit: number) => (unit >= 0x20 && unit < 0x7f) || (unit >= 0x09 && unit <= 0x0d);
  let littleEndian = 0;
  let bigEndian = 0;
  for (let index = 0; index < units; index++) {
    if (isText(head.readUInt16LE(2 * index))) littleEndian++;
    if (isText(head.readUInt16BE(2 * index))) bigEndian++;
  }
  if (units < 2 || Math.max(littleEndian, bigEndian) <= units / 2) return undefined;
  return littleEndian > bigEndian ? "utf-16le" : "utf-16be";
}

function encodingNamed(name: string): TextEncoding {
  if (/^utf-?8$/i.test(name)) return UTF8;
  const { encode, decode } = iconv();
  const lineFeed = encode("\n", name);
  return {
    name,
    lineFeed,
    carriageReturn: encode("\r", name),
    toUtf8(line) {
      const text = decode(line, name, { stripBOM: false });
      // Decoders put U+FFFD for what they cannot read, but a Unicode file may hold a real one.
      const replaced =
        text.includes("\ufffd") && !(/^(utf|ucs|gb18030)/i.test(name) && encode(text, name).equals(line));
      const broken = line.length % lineFeed.length !== 0 || /\p{Surrogate}/u.test(text);
      return replaced || broken ? undefined : Buffer.from(text);
    },
  };
}
