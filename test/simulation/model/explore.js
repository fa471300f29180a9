import fc from "fast-check";
import { PLANS } from "./plans.js";
import { run } from "./run.js";

/** Runs random plans of one kind. Returns the number of crashes, or throws with a failing plan, shrunk. */
export async function explore(kind, { seed, runs }) {
  let crashes = 0;
  const property = fc.asyncProperty(PLANS[kind], async (plan) => {
    const outcome = await run(plan);
    crashes += outcome.crashes;
  });
  // A bias towards small values would make most plans too short to rotate.
  await fc.assert(property, { seed, numRuns: runs, unbiased: true });
  return crashes;
}
