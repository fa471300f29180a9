import { aFunction } from "../../checks.js";
import { json } from "../formats/json.js";
import { aSizeLimit, type Format, type LogRecord } from "../record.js";

/** The options of every output that writes text. */
export interface OutputOptions {
  /** Default `json()`. */
  format?: Format;
  /** The most bytes in one write, which is one record and its line ending. At least 256. Default: no limit. */
  maxWriteBytes?: number;
}

export const OUTPUT_RULES = { format: aFunction, maxWriteBytes: aSizeLimit };

/** The text of one write, within both the record's limit and the output's. */
export function formatter(options: OutputOptions, ending: string): (record: LogRecord) => string {
  const { format = json(), maxWriteBytes = Infinity } = options;
  return (record) => format(record, Math.min(record.maxBytes, maxWriteBytes - ending.length)) + ending;
}
