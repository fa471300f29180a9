// Words for writing a plan by hand. Consumers are A and B, which are the first and the second of the plan.

export const [A, B] = [0, 1];
export const ALL = Number.MAX_SAFE_INTEGER;

export const IN_WRITER = { at: "writer" };
export const IN_READER = { at: "reader" };
export const synced = (placement) => ({ ...placement, synced: true });

export const write = (...sizes) => ({ do: "write", sizes });
export const append = (size) => ({ do: "append", size, wait: true });
export const flush = { do: "flush" };
export const sync = { do: "sync", wait: true };
export const syncNow = { do: "syncNow" };

export const read = (consumer, count = ALL) => ({ do: "read", consumer, count });
export const next = (consumer, count = ALL) => ({ do: "next", consumer, count });
export const ack = (consumer, count = ALL) => ({ do: "ack", consumer, count });
export const ackOne = (consumer, choice) => ({ do: "ackOne", consumer, choice });
export const commit = (consumer) => ({ do: "commit", consumer, wait: true });
export const rewind = (consumer) => ({ do: "rewind", consumer });
export const seek = (consumer, choice) => ({ do: "seek", consumer, choice });
export const remove = (consumer) => ({ do: "remove", consumer });
export const consume = (consumer, count) => [read(consumer, count), ack(consumer), commit(consumer)];

export const open = (at) => ({ do: "open", at });
export const close = (at) => ({ do: "close", at });
export const exit = (at) => ({ do: "exit", at });
export const compact = (at) => ({ do: "compact", at, wait: true });
export const scan = (at) => ({ do: "scan", at });
export const stats = (at) => ({ do: "stats", at });
export const wait = (ms) => ({ do: "wait", ms });

export const crash = (kind) => ({ do: "crash", kind });
export const powerCut = crash("power cut");
/** These strike at the next call that is `on`, such as "sync segment.0", once `passes` such have gone by. */
export const crashOn = (on, kind, passes = 0) => ({ do: "arm", crash: kind, on, passes });
export const failOn = (on, fault = "EIO") => ({ do: "arm", fault, on });
export const interleaveOn = (on, step) => ({ do: "interleave", on, step });
export const fillDisk = (freePages) => ({ do: "fillDisk", freePages });
export const look = (inspect) => ({ do: "look", inspect });
export const heal = { do: "heal" };

/** Goes on without waiting for the step to finish. */
export const begin = (step) => ({ ...step, wait: false });

export function plan({ a = IN_WRITER, b = IN_WRITER, ...options }, ...steps) {
  const consumers = steps.flat().some(({ consumer }) => consumer === B) ? { a, b } : { a };
  return { seed: 0, options: { compression: "none", ...options }, consumers, steps: steps.flat() };
}
