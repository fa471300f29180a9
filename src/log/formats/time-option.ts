import { aFunction } from "../../checks.js";
import { isoTime } from "../timestamp.js";

/** The option of every format that writes the time as text. */
export interface TimeOption {
  /** Writes a record's time; see `timestamp`. Default: ISO 8601 in UTC, to the millisecond. */
  time?: (timeMs: number) => string | number;
}

export const TIME_RULE = { time: aFunction };

export function timeWriter(options: TimeOption): NonNullable<TimeOption["time"]> {
  return options.time ?? isoTime;
}
