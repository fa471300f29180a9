import { toError } from "./errors.js";

export function warn(message: string): void {
  process.emitWarning(message, "FileChannelWarning");
}

/** An `onEvent` that throws or rejects becomes a warning: it must not undo or cut short what it hears of. */
export function guarded<Event extends { message: string }>(
  onEvent: (event: Event) => unknown,
): (event: Event) => void {
  const complain = (error: unknown, event: Event) =>
    warn(`onEvent failed with "${toError(error).message}" on: ${event.message}`);
  return (event) => {
    try {
      const result = onEvent(event);
      if (result instanceof Promise) result.catch((error) => complain(error, event));
    } catch (error) {
      complain(error, event);
    }
  };
}
