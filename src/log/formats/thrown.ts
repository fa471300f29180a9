import { types } from "node:util";

/** Also true of errors from another realm. Never throws, which `instanceof` can do on a proxy. */
export function isError(value: unknown): value is Error {
  try {
    return value instanceof Error || types.isNativeError(value);
  } catch {
    return false;
  }
}

/** `TypeError: message` for an error, and the like for anything else that can be thrown. */
export function describeThrown(thrown: unknown, maxLength = 1000): string {
  try {
    if (!isError(thrown)) return String(thrown).slice(0, maxLength);
    // Cutting after the join would copy the whole of a huge message.
    const [name, message] = [thrown.name, thrown.message].map((part) => `${part}`.slice(0, maxLength));
    return message ? `${name}: ${message}` : `${name}`;
  } catch {
    return "an unprintable value";
  }
}

/** What is written in place of a value that could not be read. */
export function unreadable(thrown: unknown): string {
  return `[threw ${describeThrown(thrown)}]`;
}

/** A property, or a note that its getter threw. */
export function readProperty(owner: object, key: string): unknown {
  try {
    return (owner as Record<string, unknown>)[key];
  } catch (error) {
    return unreadable(error);
  }
}
