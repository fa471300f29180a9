import { explore } from "../simulation/model/explore.js";
import { SCENARIOS } from "../simulation/scenarios.js";
import { sweep, TROUBLES } from "../simulation/sweep.js";

/** How many random plans of each kind make one round. */
const RUNS = {
  "frequent crashes": 900,
  "rare crashes": 50,
  "large messages under a cap": 10,
  "faults and crashes": 100,
  "two processes at once": 50,
};

/** Runs rounds with one seed after another until there have been `wanted` crashes. Returns their number. */
export async function crashSimulator(wanted, firstSeed, onProgress) {
  const scenarios = Object.values(SCENARIOS);
  let crashes = 0;
  for (let seed = firstSeed; crashes < wanted; seed++) {
    onProgress(crashes, `--seed ${seed} --crashes 1 --kills 0`);
    for (const [kind, runs] of Object.entries(RUNS)) crashes += await explore(kind, { seed, runs });
    const troubles = seed % 4 === 0 ? TROUBLES.allFaults : TROUBLES.crashes;
    crashes += await sweep({ ...scenarios[seed % scenarios.length], seed }, troubles);
  }
  return crashes;
}
