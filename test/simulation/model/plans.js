import fc from "fast-check";
import { LONG_MS } from "./channel-steps.js";
import { CRASHES, FAULTS } from "./saboteur.js";

const upTo = (max, min = 0) => fc.integer({ min, max });
const step = (name, fields = {}) =>
  fc.record({ do: fc.constant(name), ...fields }, { noNullPrototype: true });
const weighted = (...pairs) => fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })));

/** Empty messages look like lost sectors, and 440 bytes end a segment's first frame with its first sector. */
const size = weighted([3, fc.constant(0)], [5, upTo(40)], [2, upTo(520, 420)], [1, upTo(1500)]);
const sizes = weighted(
  [12, fc.array(size, { minLength: 1, maxLength: 6 })],
  [1, upTo(140, 50).map((length) => Array(length).fill(0))],
);
const at = fc.constantFrom("writer", "reader");
const placement = fc.record({ at, synced: fc.constantFrom(false, false, true) }, { noNullPrototype: true });
const consumer = upTo(1);
const count = fc.constantFrom(1, 2, 5, 1000);
const choice = upTo(20);
const wait = fc.boolean();
const kind = fc.constantFrom("power cut", "power cut", ...CRASHES);

const WORK = [
  [14, step("write", { sizes })],
  [6, step("append", { size, wait })],
  [4, step("flush")],
  [3, step("sync", { wait })],
  [1, step("syncNow")],
  [9, step("read", { consumer, count })],
  [2, step("next", { consumer, count })],
  [8, step("ack", { consumer, count })],
  [2, step("ackOne", { consumer, choice })],
  [4, step("commit", { consumer, wait })],
  [1, step("rewind", { consumer })],
  [1, step("seek", { consumer, choice })],
  [1, weighted([3, step("move", { consumer, placement })], [1, step("remove", { consumer })])],
  [2, step("compact", { at, wait })],
  [2, fc.oneof(step("scan", { at }), step("stats", { at }), step("verify"))],
  [2, fc.oneof(step("close", { at }), step("exit", { at }))],
  [6, step("wait", { ms: fc.constantFrom(0, 0, 1, 3, 30, 100, 1100, LONG_MS) })],
];

const crash = weighted(
  [2, step("crash", { kind })],
  [2, step("arm", { crash: kind, afterCalls: upTo(15) })],
  [1, step("arm", { crash: kind, afterCalls: upTo(120) })],
);

const failure = { fault: fc.constantFrom(...Object.keys(FAULTS)), afterCalls: upTo(60) };
const fault = weighted(
  [4, step("arm", failure)],
  [1, step("arm", { ...failure, forGood: fc.constant(true) })],
  [1, step("fillDisk", { freePages: upTo(2) })],
  [4, step("heal")],
);

const interleaving = step("interleave", {
  afterCalls: upTo(25),
  step: weighted(
    [4, step("write", { sizes })],
    [2, fc.oneof(step("flush"), step("syncNow"))],
    [4, step("read", { consumer, count })],
    [1, step("seek", { consumer, choice })],
    [1, fc.oneof(step("scan", { at }), step("stats", { at }))],
  ),
});

const byLength = (data) => ["block", "reject", "drop-newest", "drop-oldest"][data.length % 4];
const whenFull = fc.constantFrom("block", "reject", "drop-newest", "drop-oldest", byLength);

const limits = weighted(
  [3, fc.constant({})],
  [
    3,
    fc.record({
      maxBytes: fc.constantFrom(6144, 8192, 16384),
      whenFull,
    }),
  ],
  [1, fc.record({ maxAgeMs: fc.constantFrom(100, 2000) })],
);

const tinyOptions = fc
  .record({
    rotateThreshold: fc.constantFrom(1, 100, 600, 600, 2000, 1_000_000),
    compression: fc.constantFrom("none", "none", "snappy", "gzip"),
    flushIntervalMs: fc.constantFrom(0, 0, 50),
    syncIntervalMs: fc.constantFrom(1000, 0, 20, Infinity),
    limits,
  })
  .map(({ limits, ...rest }) => ({ ...rest, ...limits }));

/** Only a cap of this size lets segments be compressed. */
const roomyOptions = fc.record({
  maxBytes: fc.constant(540_000),
  whenFull,
  compression: fc.constantFrom("snappy", "gzip"),
  maxAgeMs: fc.constantFrom(undefined, undefined, 5000),
});

/** The largest does not fit into the write buffer. */
const bulkWrite = step("write", {
  sizes: fc.array(weighted([20, upTo(9000, 3000)], [1, fc.constant(270_000)]), { maxLength: 12 }),
});

function plansOf(options, ...extraSteps) {
  return fc.record(
    {
      seed: fc.noShrink(upTo(2 ** 30)),
      options,
      consumers: fc.record({ a: placement, b: placement }, { noNullPrototype: true }),
      watches: fc.boolean(),
      steps: fc.array(weighted(...WORK, ...extraSteps), { maxLength: 120, size: "max" }),
    },
    { noNullPrototype: true },
  );
}

/** Random plans, by what goes wrong in them. */
export const PLANS = {
  "rare crashes": plansOf(tinyOptions, [3, crash]),
  "frequent crashes": plansOf(tinyOptions, [30, crash]),
  "two processes at once": plansOf(tinyOptions, [3, crash], [40, interleaving]),
  "large messages under a cap": plansOf(roomyOptions, [5, crash], [30, bulkWrite]),
  "faults and crashes": plansOf(tinyOptions, [8, crash], [8, fault]),
};
