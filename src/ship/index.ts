/// <reference types="node" preserve="true" />
export type { Backoff, BackoffFunction, BackoffKind, BackoffOptions } from "./backoff.js";
export type { ShipResult } from "./delivery-loop.js";
export {
  DeliveryError,
  type DeliveryErrorOptions,
  type Destination,
  type FailureKind,
  type OutgoingMessage,
  type SendOptions,
} from "./destination.js";
export type { DestinationOptions, GrpcOptions } from "./destination-options.js";
export type { DeliveryEvent, ShipEvent } from "./events.js";
export { type Relay, type ServeOptions, serve } from "./relay/serve.js";
export type { Route } from "./route.js";
export { createDestination } from "./schemes.js";
export type { TlsOptions } from "./secrets.js";
export { ship } from "./ship.js";
export type { ShipOptions } from "./ship-options.js";
