export {
  DeliveryError,
  type DeliveryErrorOptions,
  type Destination,
  type FailureKind,
  type OutgoingMessage,
  type SendOptions,
} from "./destination.js";
export type { DestinationOptions, GrpcOptions } from "./destination-options.js";
export { createDestination } from "./schemes.js";
export type { TlsOptions } from "./secrets.js";
