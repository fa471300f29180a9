import { TABLE } from "./crc32.js";
import {
  add,
  and,
  type Code,
  constant,
  encodeModule,
  get,
  isAbove,
  loadByte,
  loadWord,
  repeatUntil,
  set,
  shiftLeft,
  shiftRight,
  xor,
} from "./wasm-encoding.js";

// The table-driven CRC-32 again, in WebAssembly. With no bounds checks it takes half the time.

declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (
    module: object,
  ) => { exports: { run: WasmChecksums["of"]; memory: { buffer: ArrayBuffer } } };
};

export interface WasmChecksums {
  /** Put the input here. There is one for the whole process, so use it up before anything else runs. */
  readonly input: Uint8Array;
  /** The CRC-32 of a range of `input`, as a signed number. */
  of(start: number, end: number): number;
}

export const WASM_INPUT_BYTES = 256 * 1024;
const TABLE_AT = WASM_INPUT_BYTES;
const [AT, END, STATE] = [0, 1, 2];

/** The effect of a byte, given times four, that `zeros` more bytes follow. */
const lookUp = (byteTimesFour: Code, zeros: number): Code => loadWord(byteTimesFour, TABLE_AT + 1024 * zeros);
const timesFour = (byte: Code): Code => shiftLeft(byte, constant(2));
const stateByte = (index: number): Code =>
  and(index === 0 ? timesFour(get(STATE)) : shiftRight(get(STATE), constant(8 * index - 2)), constant(1020));

function inStepsOf(size: number, ...step: Code[]): Code {
  const next = add(get(AT), constant(size));
  return repeatUntil(isAbove(next, get(END)), ...step, set(AT, next));
}

/** The bytes that depend on the state come last, so that the processor can work ahead on the others. */
function inWords(size: number): Code {
  const [first = [], ...others] = Array.from({ length: size }, (_, zeros) => {
    const index = size - 1 - zeros;
    return lookUp(index < 4 ? stateByte(index) : timesFour(loadByte(get(AT), index)), zeros);
  });
  return inStepsOf(size, set(STATE, xor(get(STATE), loadWord(get(AT)))), set(STATE, xor(first, ...others)));
}

function instantiate(): WasmChecksums {
  const body = [
    set(STATE, constant(-1)),
    inWords(16),
    inWords(4),
    inStepsOf(
      1,
      set(STATE, xor(get(STATE), loadByte(get(AT)))),
      set(STATE, xor(shiftRight(get(STATE), constant(8)), lookUp(stateByte(0), 0))),
    ),
    xor(get(STATE), constant(-1)),
  ].flat();
  const memoryPages = Math.ceil((TABLE_AT + TABLE.byteLength) / 65536);
  const module = new WebAssembly.Module(encodeModule({ parameters: 2, locals: 1, memoryPages, body }));
  const { run, memory } = new WebAssembly.Instance(module).exports;
  const table = new DataView(memory.buffer, TABLE_AT);
  for (const [index, entry] of TABLE.entries()) table.setInt32(4 * index, entry, true);
  return { input: new Uint8Array(memory.buffer, 0, WASM_INPUT_BYTES), of: run };
}

let loaded: { checksums: WasmChecksums | undefined } | undefined;

/** `undefined` where WebAssembly is turned off, or its address space is refused. */
export function wasmChecksums(): WasmChecksums | undefined {
  try {
    loaded ??= { checksums: instantiate() };
  } catch {
    loaded = { checksums: undefined };
  }
  return loaded.checksums;
}
