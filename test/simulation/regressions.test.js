import { test } from "vitest";
import { run } from "./model/run.js";
import {
  A,
  ack,
  append,
  B,
  close,
  commit,
  consume,
  crash,
  crashOn,
  failOn,
  flush,
  IN_READER,
  interleaveOn,
  open,
  plan,
  powerCut,
  read,
  scan,
  seek,
  stats,
  sync,
  synced,
  syncNow,
  wait,
  write,
} from "./model/script.js";

/** Faults that the random plans found, cut down. `run` throws at any broken promise. */
const CASES = {
  "a reader that has lost all the segments it knew finds the oldest that is left": plan(
    { b: IN_READER, rotateThreshold: 1, maxBytes: 6144, whenFull: "drop-oldest" },
    [write(1134, 648), read(B, 0), read(A, 5), write(18, 0, 0, 0, 492, 26)],
  ),

  "a new consumer does not start in a segment that another process has deleted": plan(
    { b: IN_READER, rotateThreshold: 100 },
    [write(450, 30), flush, wait(1000), read(B), ack(B), close("reader"), read(A)],
  ),

  "a seek back to the saved position replaces a later one that was only noted": plan({}, [
    write(30, 30),
    read(A),
    wait(100),
    ack(A, 1),
    seek(A, 0),
    crash("kill all"),
  ]),

  "an empty message that a reader has synced outlasts the writer's next flush": plan(
    { b: synced(IN_READER) },
    [write(30, 0), flush, read(B), write(30, 0), flush, powerCut],
  ),

  "a channel whose first mark a reader wrote outlasts a power cut": plan({ b: IN_READER }, [
    crashOn("sync segment.0", "kill writer"),
    open("writer"),
    read(B),
    append(30),
    powerCut,
  ]),

  "a sync that failed in recovery is not taken for done by the next": plan({}, [
    write(30, 30),
    flush,
    crash("kill writer"),
    failOn("sync segment.0"),
    open("writer"),
    sync,
    powerCut,
  ]),

  "empty messages in a segment that was dropped while it was being read are no damage": plan(
    { a: IN_READER, rotateThreshold: 100, maxBytes: 6144, whenFull: "drop-oldest" },
    [append(39), read(B), read(A, 1), write(...Array(72).fill(0)), write(24, 462, 1, 0, 1281)],
  ),

  "a drop that a killed writer could not report is not hidden by the next writer's": plan(
    { rotateThreshold: 1, maxBytes: 6144, whenFull: "drop-oldest" },
    [
      read(A),
      write(1000, 1000),
      sync,
      crashOn("delete segment.0.z", "kill writer"),
      write(1000),
      write(1000, 1000),
    ],
  ),

  "an empty message whose witness could not be written does not count as flushed": plan({}, [
    append(30),
    write(0),
    failOn("write mark"),
    flush,
    crash("kill writer"),
  ]),

  "a drop that failed halfway is not hidden by those around it": plan(
    { rotateThreshold: 1, maxBytes: 6144, whenFull: "drop-oldest" },
    [
      read(A),
      write(1000, 1000, 1000),
      failOn("delete segment.1.z"),
      write(1000),
      stats("writer"),
      write(1000, 1000, 1000, 1000),
    ],
  ),

  "a reader finds the segments that the writer adds while it opens": plan({ rotateThreshold: 1 }, [
    append(30),
    interleaveOn("open segment.0", write(30, 30, 30)),
    scan("reader"),
  ]),

  "a reader does not take its failed sync for done when it tries again": plan({ a: synced(IN_READER) }, [
    append(30),
    write(30),
    flush,
    read(A),
    write(30),
    flush,
    failOn("sync segment.0"),
    read(A),
    read(A),
    powerCut,
  ]),

  "nor does the reader that takes its place": plan({ a: synced(IN_READER) }, [
    write(30),
    flush,
    failOn("sync segment.0"),
    read(A),
    crash("kill all"),
    read(A),
    powerCut,
  ]),

  "nor does a reader take the writer's failed sync for done": plan({ a: synced(IN_READER) }, [
    write(30),
    flush,
    read(A),
    write(30),
    failOn("sync segment.0"),
    syncNow,
    read(A),
    powerCut,
  ]),

  "copies of torn tails leave room under a small cap": plan({ rotateThreshold: 1, maxBytes: 6144 }, [
    write(30, 1400, 1400),
    flush,
    powerCut,
    open("writer"),
    read(B),
  ]),

  "a save whose sync failed is not relied on while the other slot is overwritten": {
    seeds: 100,
    ...plan(
      {},
      [
        write(30, 30),
        sync,
        ...consume(A, 1),
        wait(10),
        read(A),
        ack(A),
        failOn("sync a"),
        commit(A),
        crash("kill all"),
      ],
      [crashOn("sync a", "power cut", 1), read(A)],
    ),
  },

  "a reader does not take an empty message for synced while the mark is on its way to the disk": plan(
    { a: synced(IN_READER) },
    [append(30), write(0), crashOn("sync mark", "kill writer"), sync, read(A), powerCut],
  ),
};

test.each(Object.entries(CASES))("%s", async (_name, { seeds = 20, ...each }) => {
  for (let seed = 0; seed < seeds; seed++) await run({ ...each, seed, watches: seed % 2 === 0 });
});
