// Opens a channel, reads one message, and says what that cost.
import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { openFileChannel } from "filechannel";

const { dir, warmUpDir, options, writeOffset } = JSON.parse(process.argv[2]);
const descriptors = () => (existsSync("/dev/fd") ? readdirSync("/dev/fd").length : Number.NaN);

// Loading the native packages is a cost of the process, whatever the channel holds.
await openFileChannel(warmUpDir).close();
const descriptorsBefore = descriptors();
const startMs = performance.now();
const channel = openFileChannel(dir, options);
const openMs = performance.now() - startMs;
assert.equal(channel.writeOffset, writeOffset);
assert.ok(channel.iterator().tryNext());
process.send({ openMs, rssBytes: process.memoryUsage.rss(), descriptors: descriptors() - descriptorsBefore });
