export type { MemoryChannelEvent } from "./channel/memory/item-channel.js";
export {
  createMemoryChannel,
  type MemoryChannel,
  type MemoryChannelOptions,
} from "./channel/memory/memory-channel.js";
export { type ErrorCode, FileChannelError } from "./errors.js";
