/// <reference types="node" preserve="true" />
export { type Capture, type CaptureOptions, capture } from "./capture.js";
export { type Computed, caller, computed } from "./computed.js";
export type { FormatOptions } from "./formats/format-options.js";
export { type InfluxOptions, influx } from "./formats/influx.js";
export { json, jsonSequence } from "./formats/json.js";
export { logfmt } from "./formats/logfmt.js";
export { template } from "./formats/template.js";
export { type TerminalOptions, terminal } from "./formats/terminal.js";
export { createLogger, type Logger, type LoggerOptions, type LogMethod, silentLogger } from "./logger.js";
export { createModes, type Mode, type ModeSignals, type Modes, type ModesOptions } from "./modes.js";
export { nonBlocking } from "./non-blocking.js";
export type { Output, Stage } from "./output.js";
export { toChannel } from "./outputs/channel.js";
export { type FileOutputOptions, toFile } from "./outputs/file.js";
export type { OutputOptions } from "./outputs/formatting.js";
export { toStderr, toStdout } from "./outputs/standard-streams.js";
export { type SyslogOutputOptions, toSyslog } from "./outputs/syslog.js";
export type { NonBlockingOptions, NonBlockingOutput } from "./queued-output.js";
export type { Fields, Format, Level, LogRecord } from "./record.js";
export {
  compose,
  fanOut,
  filter,
  gatherRepeats,
  keysFirst,
  rewrite,
  route,
  type SwappableOutput,
  swappable,
} from "./stages.js";
export { timestamp } from "./timestamp.js";
