import { contentsOn } from "./disk-view.js";
import { check, Violation } from "./violation.js";

const mayDropOldest = ({ whenFull }) => whenFull === "drop-oldest" || typeof whenFull === "function";

/** Holds an event against what happened. No plan damages a file, so no event may tell of damage. */
export function checkEvent(world, session, event) {
  if (event.keptIn) world.keptCopies.set(event.keptIn, contentsOn(world.machine, event.keptIn));
  if (event.type === "recovered") session.hasRecovered = true;
  else if (event.type === "error") session.excuse(event.error);
  else if (event.type !== "dropped") throw new Violation(`An event without cause: ${event.message}`);
  else if (event.reason === "drop-newest") session.unreportedRefusals -= event.messages;
  else if (event.reason === "missing") checkMissing(world, session, event);
  else checkDrop(world, session, event);
}

/** What a consumer has missed ends where its iterator now stands, or where its own process began to drop. */
function checkMissing({ log, options, consumers, oldestOffset }, session, { consumer, messages, message }) {
  check(mayDropOldest(options) || options.maxAgeMs, () => `No limit allows this: ${message}`);
  const { offset } = consumers.find(({ name }) => name === consumer).held.iterator;
  check(offset <= oldestOffset(), () => `Messages that are still there were given up: ${message}`);
  log.reportLoss(Math.min(offset, session.dropsFrom), messages);
}

function checkDrop({ log, options, nowMs, oldestOffset }, session, { reason, messages, message }) {
  const isByAge = reason === "max-age";
  check(isByAge ? options.maxAgeMs : mayDropOldest(options), () => `No limit allows this: ${message}`);

  // One write can drop several segments, and tells of them all when it is over.
  const offset = oldestOffset();
  const earlier = session.lastDrop?.offset === offset ? session.lastDrop.messages : 0;
  const lost = log.reportLoss(offset, earlier + messages);
  session.dropsFrom = Math.min(session.dropsFrom, lost[0].offset);
  session.lastDrop = { offset, messages: lost.length };
  const ageMs = nowMs - lost.at(-1).acceptedAtMs;
  check(!isByAge || ageMs >= options.maxAgeMs, () => `A message was dropped at the age of ${ageMs} ms`);
}
