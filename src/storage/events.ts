import { toError } from "../errors.js";

/** Opening the channel or a consumer mended what a crash left. */
export interface RecoveredEvent {
  type: "recovered";
  message: string;
  /** The file that was mended. */
  file: string;
  /** How many unsynced bytes were cut off the end of the log. */
  bytes: number;
  /** Where a copy of those bytes is, if whole messages were among them. */
  keptIn?: string;
}

/** The offsets `from` up to `to` cannot be read, and were passed over. */
export interface DamagedEvent {
  type: "damaged";
  message: string;
  file: string;
  from: number;
  to: number;
  /** The consumer that passed over them, if it was one. */
  consumer?: string;
}

/** Messages were given up. `"missing"` means that they were deleted before `consumer` came to them. */
export interface DroppedEvent {
  type: "dropped";
  message: string;
  reason: "drop-newest" | "drop-oldest" | "max-age" | "missing";
  messages: number;
  /** Payload bytes. */
  bytes: number;
  consumer?: string;
}

/** The directory grew past `alertBytes`. It must shrink below that before the next alert. */
export interface AlertEvent {
  type: "alert";
  message: string;
  /** The size of the directory. */
  bytes: number;
}

/** Work in the background failed, with no caller to throw to. */
export interface ErrorEvent {
  type: "error";
  message: string;
  error: Error;
}

/** What `onEvent` receives. Every event has a `message` that can be logged as it is. */
export type ChannelEvent = RecoveredEvent | DamagedEvent | DroppedEvent | AlertEvent | ErrorEvent;

/** Never throws. */
export type Report = (event: ChannelEvent) => void;

export function errorEvent(thrown: unknown): ErrorEvent {
  const error = toError(thrown);
  return { type: "error", message: error.message, error };
}
