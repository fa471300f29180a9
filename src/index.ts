/// <reference types="node" preserve="true" />
export type { ChannelReader } from "./channel/channel-reader.js";
export { type FileChannel, openFileChannel } from "./channel/file-channel.js";
export { openChannelReader } from "./channel/follower-role.js";
export type { FullPolicy } from "./channel/full-policy.js";
export type { ChannelIterator, IteratorOptions } from "./channel/iterator.js";
export {
  type RepairOptions,
  repairChannel,
  type VerifyOptions,
  verifyChannel,
} from "./channel/maintenance.js";
export type { Codec } from "./channel/memory/codec.js";
export type { MemoryChannelEvent } from "./channel/memory/item-channel.js";
export {
  createMemoryChannel,
  type MemoryChannel,
  type MemoryChannelOptions,
} from "./channel/memory/memory-channel.js";
export {
  openSpillChannel,
  type SpillChannel,
  type SpillChannelOptions,
  type SpillChannelStats,
} from "./channel/memory/spill-channel.js";
export type { BatchLimits, BatchOptions } from "./channel/message-reader.js";
export type { ChannelReaderOptions, FileChannelOptions } from "./channel/options.js";
export type { ChannelScan, ScanOptions } from "./channel/scan.js";
export { listChannelSlots, openChannelSlot } from "./channel/slots.js";
export type { Message, StartFrom } from "./channel/source.js";
export type { ChannelStats, ConsumerStats } from "./channel/stats.js";
export { type ErrorCode, FileChannelError } from "./errors.js";
export type { ChannelEvent } from "./storage/events.js";
export type { Count } from "./storage/position.js";
export type { RepairResult } from "./storage/repair.js";
export type { Problem, VerifyResult } from "./storage/verify.js";
