import { check, Violation } from "./violation.js";

const mayDropOldest = ({ whenFull }) => whenFull === "drop-oldest" || typeof whenFull === "function";

/** Holds an event against what happened. No plan damages a file, so no event may tell of damage. */
export function checkEvent(world, session, event) {
  if (event.type === "recovered") session.hasRecovered = true;
  else if (event.type === "error") session.excuse(event.error);
  else if (event.type !== "dropped") throw new Violation(`An event without cause: ${event.message}`);
  else if (event.reason === "drop-newest") session.unreportedRefusals -= event.messages;
  else checkDrop(world, session, event);
}

function checkDrop(world, session, { reason, messages, message }) {
  const { log, options } = world;
  const isAllowed = { "drop-oldest": mayDropOldest(options), "max-age": options.maxAgeMs !== undefined };
  isAllowed.missing = isAllowed["drop-oldest"] || isAllowed["max-age"];
  check(isAllowed[reason], () => `No limit allows this: ${message}`);

  // One write can drop several segments, and tells of them all when it is over.
  const offset = world.oldestOffset();
  const earlier = reason !== "missing" && session.lastDrop?.offset === offset ? session.lastDrop.messages : 0;
  const lost = log.reportLoss(offset, earlier + messages);
  if (reason !== "missing") session.lastDrop = { offset, messages: lost.length };
  if (reason !== "max-age") return;
  const ageMs = world.nowMs - lost.at(-1).acceptedAtMs;
  check(ageMs >= options.maxAgeMs, () => `A message was dropped at the age of ${ageMs} ms`);
}
