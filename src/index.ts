export { type ErrorCode, FileChannelError } from "./errors.js";
