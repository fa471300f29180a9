import { FileChannelError } from "../errors.js";

/** The version in every segment header and state record that we write. */
export const FORMAT_VERSION = 1;

/** Call only once the checksum around `version` has passed, so that damage is not taken for news. */
export function checkVersion(version: number, path: string): void {
  if (version <= FORMAT_VERSION) return;
  throw new FileChannelError(
    "ERR_UNSUPPORTED_FORMAT",
    `${path} has format version ${version}, and this filechannel reads up to ${FORMAT_VERSION}. ` +
      "Upgrade filechannel to open it.",
  );
}
