import assert from "node:assert/strict";
import { closeSync, fdatasync, openSync, rmSync, statSync, writeSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { timeWriting } from "../support/channel-work.js";
import { compare, shown, timed } from "../support/compare.js";
import { weigh, workload, workloads } from "../support/corpus.js";
import { loadPeer } from "../support/peers.js";
import { times } from "../support/table.js";

export const description = "durable appends beside SQLite and lmdb, each message synced before it counts";

/** Keeps `inFlight` calls of `put(payload, index)` under way until the workload is done. */
function inLanes({ payloads, count }, inFlight, put) {
  let next = 0;
  const lane = async () => {
    for (let index = next++; index < count; index = next++)
      await put(payloads[index % payloads.length], index);
  };
  return Promise.all(Array.from({ length: inFlight }, lane));
}

function tallyOf(values) {
  let tally = 0;
  for (const value of values) tally += weigh(value);
  return tally;
}

/** The least that a growing file allows without blocking: one write, and one sync on the thread pool. */
async function timeFloor(dir, load, inFlight) {
  const path = join(dir, "floor");
  const descriptor = openSync(path, "w");
  const group = Buffer.alloc(Math.round((inFlight * load.bytes) / load.count), "x");
  const sync = promisify(fdatasync);
  const elapsedMs = await timed(async () => {
    for (let from = 0; from < load.count; from += inFlight) {
      writeSync(descriptor, group);
      await sync(descriptor);
    }
  });
  closeSync(descriptor);
  assert.equal(statSync(path).size, (group.length * load.count) / inFlight);
  rmSync(dir, { recursive: true });
  return elapsedMs;
}

/** WAL with `synchronous=full`, and one transaction for each `inFlight` messages. It blocks while it syncs. */
async function timeSqlite(Database, dir, load, inFlight) {
  const database = new Database(join(dir, "queue.db"));
  database.pragma("journal_mode = WAL");
  database.pragma("synchronous = FULL");
  database.exec("CREATE TABLE queue (id INTEGER PRIMARY KEY, data BLOB)");
  const insert = database.prepare("INSERT INTO queue (data) VALUES (?)");
  const insertRange = (from, to) => {
    for (let index = from; index < to; index++) insert.run(load.payloads[index % load.payloads.length]);
  };
  const commit = inFlight === 1 ? insertRange : database.transaction(insertRange);
  const elapsedMs = await timed(() => {
    for (let from = 0; from < load.count; from += inFlight)
      commit(from, Math.min(load.count, from + inFlight));
  });
  assert.equal(tallyOf(database.prepare("SELECT data FROM queue").pluck().iterate()), load.tally);
  database.close();
  rmSync(dir, { recursive: true });
  return elapsedMs;
}

/** `inFlight` puts to a commit, awaiting `flushed`. */
async function timeLmdb(lmdb, dir, load, inFlight) {
  const database = lmdb.open({ path: dir, encoding: "binary", keyEncoding: "uint32" });
  const elapsedMs = await timed(async () => {
    for (let from = 0; from < load.count; from += inFlight) {
      for (let index = from; index < Math.min(load.count, from + inFlight); index++) {
        void database.put(index, load.payloads[index % load.payloads.length]);
      }
      await database.flushed;
    }
  });
  assert.equal(tallyOf(database.getRange().map(({ value }) => value)), load.tally);
  await database.close();
  rmSync(dir, { recursive: true });
  return elapsedMs;
}

export async function run({ lines, quick, scratch }) {
  const [Database, lmdb] = ["better-sqlite3", "lmdb"].map(loadPeer);
  const tables = [];
  for (const inFlight of [256, 1]) {
    const rows = [];
    for (const { name, payloads } of workloads(lines, 1, 1)) {
      const commits = (inFlight === 1 ? 600 : 100) / (quick ? 4 : 1);
      const load = workload(name, payloads, inFlight * commits);
      const append = (channel) => inLanes(load, inFlight, (payload) => channel.append(payload));
      const { floor, ours, sqlite, other } = await compare(
        {
          floor: () => timeFloor(scratch(), load, inFlight),
          ours: () => timeWriting(scratch(), load, append),
          ...(Database && { sqlite: () => timeSqlite(Database, scratch(), load, inFlight) }),
          ...(lmdb && { other: () => timeLmdb(lmdb, scratch(), load, inFlight) }),
        },
        quick ? 3 : 7,
      );
      const us = (result) => (result ? shown(result, 1000 / load.count) : "skipped");
      const bestMs = Math.min(sqlite?.median ?? Infinity, other?.median ?? Infinity);
      rows.push([
        name,
        us(floor),
        us(ours),
        us(sqlite),
        us(other),
        bestMs < Infinity ? times(bestMs / ours.median) : "",
      ]);
    }
    const columns = ["message", "floor", "append", "SQLite", "lmdb", "of the better one's rate"];
    tables.push({ title: `Append, ${inFlight} in flight, µs per message`, columns, rows });
  }
  return tables;
}
