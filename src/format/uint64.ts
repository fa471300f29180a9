/** A big-endian 64-bit integer. Values past 2^53 come back inexact, and fail `Number.isSafeInteger`. */
export function readUint64(bytes: Buffer, at: number): number {
  return Number(bytes.readBigUInt64BE(at));
}

export function writeUint64(bytes: Buffer, value: number, at: number): void {
  bytes.writeBigUInt64BE(BigInt(value), at);
}
