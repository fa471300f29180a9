// Crashes the engine far more often than `npm test` can. Exits 1 at the first broken promise.

import { randomInt } from "node:crypto";
import { parseArgs } from "node:util";
import { killProcesses } from "./real-kills.js";
import { crashSimulator } from "./simulated-crashes.js";

const USAGE = "Usage: npm run torture -- [--crashes 1000000] [--kills 500] [--seed N]";

function readFlags() {
  const defaults = { crashes: 1_000_000, kills: 500, seed: randomInt(2 ** 30) };
  const options = Object.entries(defaults).map(([name, value]) => [
    name,
    { type: "string", default: `${value}` },
  ]);
  try {
    const { values } = parseArgs({ options: Object.fromEntries(options) });
    for (const [name, text] of Object.entries(values)) {
      if (!/^\d{1,10}$/.test(text)) throw new Error(`--${name} takes a whole number; got "${text}".`);
      values[name] = Number(text);
    }
    return values;
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
}

/** `work` says how far it has come, and which flags would repeat what it is about to do. */
async function phase(subject, wanted, work) {
  const startMs = performance.now();
  const seconds = () => Math.round((performance.now() - startMs) / 1000);
  let shownTenths = 0;
  let flags;
  const fail = (error) => {
    console.error(error, `\n\nFAILED. Repeat it with: npm run torture -- ${flags}`);
    process.exit(1);
  };
  process.on("uncaughtException", fail);
  const count = await work((done, flagsToRepeat) => {
    flags = flagsToRepeat;
    const tenths = Math.floor((10 * done) / wanted);
    if (tenths > shownTenths) console.error(`${done} ${subject} after ${seconds()} s`);
    shownTenths = tenths;
  }).catch(fail);
  process.off("uncaughtException", fail);
  console.log(`${count} ${subject} in ${seconds()} s, with no violation.`);
}

const { crashes, kills, seed } = readFlags();
console.log(`Seed ${seed}`);
await phase("simulated crashes", crashes, (onProgress) => crashSimulator(crashes, seed, onProgress));
await phase("real SIGKILLs", kills, (onProgress) => killProcesses(kills, seed, onProgress));
