// Loaded with `--import`: prints, at exit, what the process has used.
import { writeSync } from "node:fs";
import { peakRssBytes } from "../support/memory.js";

process.on("exit", () => {
  const { user, system } = process.cpuUsage();
  writeSync(1, JSON.stringify({ peakBytes: peakRssBytes(), cpuMicroseconds: user + system }));
});
