import { aString, checkOptions } from "../checks.js";
import type { DestinationUrl } from "./destination-url.js";
import { anObject, aToken, checkTls, secret, type TlsOptions } from "./secrets.js";

/** How to reach a destination, beyond what its URL says. */
export interface DestinationOptions {
  /** For schemes that use TLS. Default: verify the server against Node's authorities. */
  tls?: TlsOptions;
  /** Default: the user name in the URL. */
  username?: string;
  /** Default: the password in the URL. */
  password?: string;
  /** A bearer token. Default: none. */
  token?: string;
}

/** Checks the options, and fills in the credentials from the URL. */
export function resolveDestinationOptions(
  url: DestinationUrl,
  options: DestinationOptions,
): DestinationOptions {
  checkOptions(options, {
    tls: secret("tls", anObject),
    username: aString,
    password: secret("password", aString),
    token: secret("token", aToken),
  });
  if (options.tls) checkTls(options.tls);
  return {
    ...options,
    username: options.username ?? url.username,
    password: options.password ?? url.password,
  };
}
